const { env } = process

export const LOOPBACK_HOST = /^(?:localhost|127(?:\.\d+){3}|\[?::1\]?)$/i

export const config = {
  host: env.HOST || '127.0.0.1',
  port: env.PORT || '8080',
  user: env.ADMIN_USER || 'admin',
  password: env.ADMIN_PASSWORD || undefined,
  sessionSecret: env.SESSION_SECRET || undefined,
  trustProxy: env.TRUST_PROXY || false,
  databaseFile: env.DATABASE_FILE || 'data/movies.db',
  databaseUrl: env.DATABASE_URL || undefined,
  redisUrl: env.REDIS_URL || undefined,
}

/** The password for trying the app on one's own machine, while ADMIN_PASSWORD is unset. */
export const LOCAL_PASSWORD = 'password'

const isLocal = env.NODE_ENV !== 'production' && !config.trustProxy && LOOPBACK_HOST.test(config.host)
if (config.password === undefined && !isLocal) {
  throw new Error(
    'Set ADMIN_PASSWORD. The default is for local use: not in production, behind a proxy or on another HOST.',
  )
}
