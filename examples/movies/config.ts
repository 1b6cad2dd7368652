const { env } = process

export const config = {
  host: env.HOST || '127.0.0.1',
  port: env.PORT || '8080',
  user: env.ADMIN_USER || 'admin',
  password: env.ADMIN_PASSWORD || 'password',
  sessionSecret: env.SESSION_SECRET || undefined,
  trustProxy: env.TRUST_PROXY || false,
  databaseFile: env.DATABASE_FILE || 'data/movies.db',
  databaseUrl: env.DATABASE_URL || undefined,
  redisUrl: env.REDIS_URL || undefined,
}
