import { sign, unsign } from 'cookie-signature'
import type { FastifyReply, FastifyRequest } from 'fastify'
import type { LRUCache } from 'lru-cache'
import crypto from 'node:crypto'
import { toList } from '../../lib/core/helpers.js'
import { refuseOption } from '../../lib/core/options.js'
import packages from '../../lib/core/packages.cjs'
import { OwnCookie } from '../../lib/http/cookies.js'
import { setHeader } from '../../lib/http/headers.js'
import type { Settings } from './options.js'

const SIGNED = /^(?:[\da-f]{32}|[\da-f]{48})\.[A-Za-z\d+/]{43}$/

/** In hexadecimal, since some stores' keys ignore letter case. */
export function randomId(bytes: number): string {
  return crypto.randomBytes(bytes).toString('hex')
}

export interface VerifiedId {
  id: string
  /** Whether a secret other than the first signed it. */
  hasOldSignature: boolean
}

export interface IssuedId {
  id: string
  /** The absolute expiry, in Unix milliseconds. */
  ends: number
}

/** Where headers are put: on a reply, or on its raw response once that is writing them. */
export type HeaderTarget = FastifyReply | FastifyReply['raw']

/** Reads and writes the signed session id, in the cookie or the header. */
export class IdTransport {
  readonly #secrets: readonly string[]
  /** An HMAC costs more than all the rest of a read from memory, so it is done once for each id. */
  readonly #verified: LRUCache<string, VerifiedId> = new (packages.lruCache().LRUCache)({ max: 10_000 })
  readonly #cookie: OwnCookie | undefined
  readonly #header: string | undefined
  /** The request headers that can hold the id. */
  readonly vary: string[]

  constructor({ secret = randomId(24), cookie, header }: Settings) {
    if (cookie === false && header === undefined) {
      refuseOption('sessions', "with 'cookie: false', name a 'header' to carry the id.")
    }
    this.#secrets = toList(secret)
    this.#cookie = cookie === false ? undefined : new OwnCookie('sessions', 'sid', cookie)
    this.#header = header?.toLowerCase()
    this.vary = [cookie === false ? [] : 'Cookie', header ?? []].flat()
  }

  /** The ids that we have signed, in the order sent. Any of them may have ended. */
  read(request: FastifyRequest): VerifiedId[] {
    const header = this.#fromHeader(request)
    const signed = header === undefined ? (this.#cookie?.read(request, SIGNED) ?? []) : [header]
    return signed.map((each) => this.#verify(each)).filter((id) => id !== undefined)
  }

  /**
   * Gives the client an id, or with none removes the one that it has. It answers by the means that the request
   * used, so that scripts never see an id that came in an HttpOnly cookie.
   */
  send({ request, raw }: FastifyReply, response: HeaderTarget, issued: IssuedId | undefined): void {
    const value = issued ? sign(issued.id, this.#secrets[0]!) : ''
    const lifetime = issued ? Math.max(issued.ends - Date.now(), 1) : 0
    const usesHeader = this.#fromHeader(request) !== undefined
    if (!usesHeader && this.#cookie) addCookie(response, this.#cookie.serialize(request, value, lifetime))
    if (this.#header !== undefined && (usesHeader || this.#cookie?.isSent(request) !== true))
      setHeader(response, this.#header, value)
    // No cache may hand this id to the next client, whatever a later hook or a returned Response sets.
    setHeader(response, 'cache-control', 'no-store')
    packages.onHeaders()(raw, () => raw.setHeader('cache-control', 'no-store'))
  }

  #verify(signed: string): VerifiedId | undefined {
    const known = this.#verified.get(signed)
    if (known !== undefined || !SIGNED.test(signed)) return known
    // A slice would keep the whole Cookie header alive for as long as the cache does.
    const copy = Buffer.from(signed).toString()
    const index = this.#secrets.findIndex((secret) => unsign(copy, secret) !== false)
    if (index === -1) return undefined
    const verified = { id: copy.slice(0, copy.indexOf('.')), hasOldSignature: index > 0 }
    this.#verified.set(copy, verified)
    return verified
  }

  #fromHeader(request: FastifyRequest): string | undefined {
    return this.#header === undefined ? undefined : request.headers[this.#header]?.toString()
  }
}

/** A reply's own `Set-Cookie` replaces that of its raw response, so the cookies that middleware has set there are kept too. */
function addCookie(response: HeaderTarget, cookie: string): void {
  const others = toList(response.getHeader('set-cookie') as string[])
  const cookies = others.length === 0 ? cookie : [...others, cookie]
  if ('raw' in response) response.removeHeader('set-cookie').header('set-cookie', cookies)
  else response.setHeader('set-cookie', cookies)
}
