import type { FastifyReply, FastifyRequest } from 'fastify'
import { IrisError } from '../../lib/core/errors.js'
import { isThenable } from '../../lib/core/helpers.js'
import { checkOptions, refuseOption, refuseUnset, withDefaults } from '../../lib/core/options.js'
import { isBareOrigin, isOrigin, OriginList } from '../../lib/http/origins.js'
import { defaults, itemsOf, rules, type CorsOptions } from './options.js'

const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/
const TOKEN_LIST = /^[\w!#$%&'*+.^`|~, \t-]+$/

type Header = readonly [name: string, value: string]

/** One set of options, checked and turned into the headers that it sends. */
export class Policy {
  readonly allowsAll: boolean
  readonly skip: CorsOptions['skip']
  /** The request headers that a preflight's answer depends on. */
  readonly preflightVary = ['Access-Control-Request-Method', 'Access-Control-Request-Headers', 'Origin']
  readonly #origins: OriginList
  readonly #ask: CorsOptions['allowOriginsFunc']
  readonly #actual: Header[]
  readonly #preflight: Header[]
  readonly #echoesHeaders: boolean
  readonly #allowsPrivateNetwork: boolean

  constructor(
    owner: string,
    readonly options: CorsOptions,
  ) {
    checkOptions(owner, options, rules)
    const settings = withDefaults(defaults, options)
    const { allowOriginsFunc, allowCredentials, maxAge, allowPrivateNetwork } = settings
    const refuse = (cause: string): never => {
      throw new IrisError('IRIS_CORS_WILDCARD', `${owner}: ${cause}`)
    }
    const names = (option: 'allowMethods' | 'allowHeaders' | 'exposeHeaders'): string => {
      const items = itemsOf(settings[option] ?? [])
      const bad = items.find((item) => !TOKEN.test(item))
      if (bad !== undefined) {
        refuseOption(owner, `'${bad}' in '${option}' is not a valid name.`)
      }
      if (allowCredentials && items.includes('*')) {
        refuse(`with allowCredentials, browsers take '*' in '${option}' for a name. List the names.`)
      }
      return items.join(', ')
    }

    const isOpen = settings.allowOrigins === undefined && allowOriginsFunc === undefined
    if (isOpen) refuseUnset(owner, options, ['allowOrigins', 'allowOriginsFunc'])
    refuseUnset(owner, options, ['allowMethods', 'allowHeaders'])
    const origins = isOpen ? ['*'] : itemsOf(settings.allowOrigins ?? [])
    this.allowsAll = origins.includes('*')
    if (this.allowsAll && allowCredentials) {
      refuse(
        "allowCredentials cannot go with allowOrigins '*', the default. List the origins that you trust.",
      )
    }
    if (this.allowsAll && allowOriginsFunc !== undefined) {
      refuse("allowOrigins '*' allows every origin, so allowOriginsFunc would never be asked. Remove one.")
    }
    this.#origins = originListOf(
      owner,
      origins.filter((origin) => origin !== '*'),
    )
    this.#ask = allowOriginsFunc
    this.skip = settings.skip
    this.#echoesHeaders = settings.allowHeaders === undefined
    this.#allowsPrivateNetwork = allowPrivateNetwork
    if (allowPrivateNetwork) this.preflightVary.push('Access-Control-Request-Private-Network')

    const filled = (headers: Record<string, string>): Header[] =>
      Object.entries(headers).filter(([, value]) => value !== '')
    this.#actual = filled({
      'access-control-allow-credentials': allowCredentials ? 'true' : '',
      'access-control-expose-headers': names('exposeHeaders'),
    })
    this.#preflight = filled({
      'access-control-allow-methods': names('allowMethods').toUpperCase(),
      'access-control-allow-headers': names('allowHeaders'),
      'access-control-max-age': maxAge === 0 ? '' : String(Math.max(maxAge, 0)),
    })
  }

  /** Whether the origin is allowed. If not, the debug log says why. */
  allows(origin: string, request: FastifyRequest): boolean | Promise<boolean> {
    if (this.allowsAll || this.#origins.has(origin)) return true
    const refuse = (reason: string): false => {
      request.log.debug({ origin, reason }, 'CORS refused the origin')
      return false
    }
    if (origin !== 'null' && !isBareOrigin(origin)) return refuse('it is not a scheme, a host and a port')
    if (this.#ask === undefined) return refuse('allowOrigins has no entry with its scheme, host and port')
    const isYes = (answer: unknown): boolean =>
      answer === true || refuse('allowOriginsFunc did not return true')
    const answer = this.#ask(origin.toLowerCase(), request)
    return isThenable(answer) ? Promise.resolve(answer).then(isYes) : isYes(answer)
  }

  grant(reply: FastifyReply, origin: string): void {
    reply.header('access-control-allow-origin', this.allowsAll ? '*' : origin)
    for (const header of this.#actual) reply.header(header[0], header[1])
  }

  /** Sets the headers that a preflight gets in addition to those of `grant`. */
  grantPreflight(reply: FastifyReply): void {
    const { headers } = reply.request
    for (const [name, value] of this.#preflight) reply.header(name, value)
    const asked = headers['access-control-request-headers'] ?? ''
    if (this.#echoesHeaders && TOKEN_LIST.test(asked)) reply.header('access-control-allow-headers', asked)
    if (this.#allowsPrivateNetwork && headers['access-control-request-private-network'] === 'true') {
      reply.header('access-control-allow-private-network', 'true')
    }
  }
}

function originListOf(owner: string, origins: readonly string[]): OriginList {
  const bad = origins.find((origin) => !isOrigin.test(origin))
  if (bad === undefined) return new OriginList(origins)
  const hint =
    bad === 'null'
      ? "Any site can send 'null' from a sandboxed frame. If you need it, allow it in allowOriginsFunc."
      : `Write ${isOrigin.expected}.`
  throw new IrisError('IRIS_CORS_ORIGIN', `${owner}: '${bad}' is not an origin. ${hint}`)
}
