import type { FastifyRequest } from 'fastify'
import { basicAuth, redirect, type Result } from 'fastify-iris'
import { createHash, timingSafeEqual } from 'node:crypto'
import { config } from '../config.js'

declare module 'fastify-iris/sessions' {
  interface SessionData {
    user: string
  }
}

/** Guards the API. */
export const admin = basicAuth({ users: { [config.user]: config.password }, realm: 'Movies', maxTries: 10 })

/** Guards the pages. */
export async function signedIn(request: FastifyRequest): Promise<Result | true> {
  const session = await request.session
  return session.get('user') !== undefined || redirect('/login', 303)
}

export function isAdmin(user: string, password: string): boolean {
  return timingSafeEqual(digest(user, password), digest(config.user, config.password))
}

function digest(...texts: string[]): Buffer {
  return createHash('sha256').update(JSON.stringify(texts).normalize()).digest()
}
