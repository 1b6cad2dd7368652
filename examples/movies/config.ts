const { env } = process

export const config = {
  host: env.HOST || '127.0.0.1',
  port: env.PORT || '8080',
  user: env.ADMIN_USER || 'admin',
  password: env.ADMIN_PASSWORD || 'password',
  databaseFile: env.DATABASE_FILE || 'data/movies.db',
}
