import { Type } from '@sinclair/typebox'
import { loadEnv } from 'fastify-iris'

/** The settings, from the environment or else from `.env`. A missing or wrong one stops the start. */
export const env = loadEnv(
  Type.Object({
    HOST: Type.String({ default: '127.0.0.1' }),
    PORT: Type.Integer({ minimum: 0, maximum: 65535, default: 8080 }),
    // With an empty key, every write is refused.
    API_KEY: Type.String({ default: '' }),
  }),
)
