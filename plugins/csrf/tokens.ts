import type { FastifyReply, FastifyRequest } from 'fastify'
import crypto from 'node:crypto'
import { IrisError } from '../../lib/core/errors.js'
import { memoized } from '../../lib/core/helpers.js'
import { keepPrivate, markPrivate } from '../../lib/http/cache-control.js'
import { OwnCookie, type CookieOptions } from '../../lib/http/cookies.js'

const KEY = /^[\w-]{43}$/
const TOKEN = /^([\w-]{16})\.([\w-]{43})$/
const YEAR = 365 * 86_400_000

/**
 * The cookie holds a random key, and a token is a salt with its HMAC under that key. No server holds
 * any state, and since each response has another token, compression cannot reveal one (BREACH).
 */
export class Tokens {
  readonly #cookie: OwnCookie

  constructor(options: CookieOptions) {
    this.#cookie = new OwnCookie('csrf', 'csrf', options)
  }

  keysOf(request: FastifyRequest): string[] {
    return this.#cookie.read(request, KEY)
  }

  /** A reply has one token, however often it is asked for. */
  readonly issue = memoized((reply: FastifyReply): string => {
    const salt = random(12)
    // Browsers send the cookie with the shortest path last, and that one reaches the most forms' targets.
    const key = this.keysOf(reply.request).at(-1) ?? this.#giveKey(reply)
    markPrivate(reply, ['Cookie'])
    keepPrivate(reply, ['Cookie'])
    return `${salt}.${sign(key, salt)}`
  })

  #giveKey(reply: FastifyReply): string {
    if (reply.raw.headersSent) {
      throw new IrisError(
        'IRIS_CSRF_LATE',
        'The headers have been sent, so the CSRF cookie cannot be set. Call reply.csrfToken() before replying.',
      )
    }
    const key = random(32)
    this.#cookie.write(reply, key, YEAR)
    return key
  }
}

export function isValidToken(token: unknown, key: string): boolean {
  const [, salt, signature] = (typeof token === 'string' && TOKEN.exec(token)) || []
  return salt !== undefined && crypto.timingSafeEqual(Buffer.from(signature!), Buffer.from(sign(key, salt)))
}

function sign(key: string, salt: string): string {
  return crypto.createHmac('sha256', key).update(salt).digest('base64url')
}

function random(bytes: number): string {
  return crypto.randomBytes(bytes).toString('base64url')
}

/** Becomes a token only when it is printed, so that a page with no form sets no cookie and can be cached. */
class ViewToken {
  readonly #reply: FastifyReply

  constructor(reply: FastifyReply) {
    this.#reply = reply
  }

  toString(): string {
    return this.#reply.csrfToken()
  }

  /** Pug writes attributes this way. */
  toJSON(): string {
    return this.toString()
  }
}

/** Does nothing in a scope that lacks the `views` plugin. */
export function offerToViews(reply: FastifyReply): void {
  const { viewData } = reply as { viewData?: Record<string, unknown> }
  if (viewData !== undefined) viewData.csrfToken = new ViewToken(reply)
}
