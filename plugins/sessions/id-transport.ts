import { sign, unsign } from 'cookie-signature'
import type { FastifyReply, FastifyRequest } from 'fastify'
import type { LRUCache } from 'lru-cache'
import crypto from 'node:crypto'
import { toList } from '../../lib/core/helpers.js'
import { refuseOption } from '../../lib/core/options.js'
import packages from '../../lib/core/packages.cjs'
import { OwnCookie } from '../../lib/http/cookies.js'
import type { Settings } from './options.js'

const SIGNED = /^(?:[\da-f]{32}|[\da-f]{48})\.[A-Za-z\d+/]{43}$/

/** In hexadecimal, since some stores' keys ignore letter case. */
export function randomId(bytes = 24): string {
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

class SignedIds {
  /** An HMAC costs more than all the rest of a read from memory, so it is done once for each id. */
  readonly #verified: LRUCache<string, VerifiedId> = new (packages.lruCache().LRUCache)({ max: 10_000 })

  constructor(private readonly secrets: readonly string[]) {}

  sign(id: string): string {
    return sign(id, this.secrets[0]!)
  }

  verify(signed: string): VerifiedId | undefined {
    const known = this.#verified.get(signed)
    if (known !== undefined || !SIGNED.test(signed)) return known
    // A slice would keep the whole Cookie header alive for as long as the cache does.
    const copy = Buffer.from(signed).toString()
    const index = this.secrets.findIndex((secret) => unsign(copy, secret) !== false)
    if (index === -1) return undefined
    const verified = { id: copy.slice(0, copy.indexOf('.')), hasOldSignature: index > 0 }
    this.#verified.set(copy, verified)
    return verified
  }
}

/** Reads and writes the signed session id, in the cookie or the header. */
export class IdTransport {
  readonly #ids: SignedIds
  readonly #cookie: OwnCookie | undefined
  readonly #header: string | undefined
  /** The request headers that can hold the id. */
  readonly vary: string[]

  constructor({ secret = randomId(), cookie, header }: Settings) {
    if (cookie === false && header === undefined) {
      refuseOption('sessions', "with 'cookie: false', name a 'header' to carry the id.")
    }
    this.#ids = new SignedIds([secret].flat())
    this.#cookie = cookie === false ? undefined : new OwnCookie('sessions', 'sid', cookie)
    this.#header = header?.toLowerCase()
    this.vary = [cookie === false ? [] : 'Cookie', header ?? []].flat()
  }

  /** The ids that we have signed, in the order sent. Any of them may have ended. */
  read(request: FastifyRequest): VerifiedId[] {
    const header = this.#fromHeader(request)
    const signed = header === undefined ? (this.#cookie?.read(request, SIGNED) ?? []) : [header]
    return signed.map((each) => this.#ids.verify(each)).filter((id) => id !== undefined)
  }

  /** Gives the client an id, or with none removes the one that it has. */
  send(reply: FastifyReply, issued: IssuedId | undefined): void {
    for (const [name, value] of this.#headersFor(reply.request, issued)) reply.header(name, value)
    // A later hook or a returned Response may replace the header.
    packages.onHeaders()(reply.raw, () => reply.raw.setHeader('cache-control', 'no-store'))
  }

  /** The same, while the headers of a response that Fastify does not send are being written. */
  sendRaw({ request, raw }: FastifyReply, issued: IssuedId | undefined): void {
    for (const [name, value] of this.#headersFor(request, issued))
      raw.setHeader(name, name === 'set-cookie' ? [...toList(raw.getHeader(name) as string[]), value] : value)
  }

  /** Answers by the means that the request used, so that scripts never see an id that came in an HttpOnly cookie. */
  #headersFor(request: FastifyRequest, issued: IssuedId | undefined): [name: string, value: string][] {
    const value = issued ? this.#ids.sign(issued.id) : ''
    const lifetime = issued ? Math.max(issued.ends - Date.now(), 1) : 0
    // No cache may hand this id to the next client.
    const headers: [string, string][] = [['cache-control', 'no-store']]
    const usesHeader = this.#fromHeader(request) !== undefined
    if (!usesHeader && this.#cookie)
      headers.push(['set-cookie', this.#cookie.serialize(request, value, lifetime)])
    if (this.#header !== undefined && (usesHeader || this.#cookie?.isSent(request) !== true))
      headers.push([this.#header, value])
    return headers
  }

  #fromHeader(request: FastifyRequest): string | undefined {
    return this.#header === undefined ? undefined : request.headers[this.#header]?.toString()
  }
}
