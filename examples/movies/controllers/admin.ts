import type { FastifyRequest } from 'fastify'
import { basicAuth, HttpError, redirect, type Result } from 'fastify-iris'
import { createHash, timingSafeEqual } from 'node:crypto'
import { config, LOCAL_PASSWORD, LOOPBACK_HOST } from '../config.js'

declare module 'fastify-iris/sessions' {
  interface SessionData {
    user: string
  }
}

/** Guards the API. */
export const admin = basicAuth({ users: isAdmin, realm: 'Movies', maxTries: 10 })

/** Guards the form that edits a film. */
export async function signedIn(request: FastifyRequest): Promise<Result | true> {
  const session = await request.session
  if (session.get('user') !== undefined) return true
  if (request.accepts('html', 'json') === 'json')
    throw new HttpError(403, 'You are signed out, so nothing was saved.')
  return redirect(`/login?film=${(request.params as { id: number }).id}&unsaved=true`, 303)
}

export function isAdmin(user: string, password: string, request: FastifyRequest): boolean {
  if (config.password === undefined && !isDirect(request)) return false
  return timingSafeEqual(digest(user, password), digest(config.user, config.password ?? LOCAL_PASSWORD))
}

/** A proxy or tunnel on this machine connects from loopback too. nginx with no settings shows only by HTTP/1.0. */
function isDirect({ hostname, headers, raw }: FastifyRequest): boolean {
  const isForwarded = Object.keys(headers).some((name) =>
    /^(?:via|forwarded|x-real-ip|x-forwarded-.*)$/.test(name),
  )
  return LOOPBACK_HOST.test(hostname) && !isForwarded && raw.httpVersion !== '1.0'
}

function digest(...texts: string[]): Buffer {
  return createHash('sha256').update(JSON.stringify(texts).normalize()).digest()
}
