import type { FastifyRequest } from 'fastify'
import { parsedBodyOf } from '../../lib/contracts/binding.js'
import { isToolCall } from '../../lib/contracts/tools.js'
import { isRecord } from '../../lib/core/helpers.js'
import { HttpError } from '../../lib/core/http-error.js'
import { OriginList, senderOf } from '../../lib/http/origins.js'
import type { Settings } from './options.js'
import { isValidToken, type Tokens } from './tokens.js'

export function isSafe({ method }: FastifyRequest): boolean {
  return method === 'GET' || method === 'HEAD' || method === 'OPTIONS' || method === 'TRACE'
}

/** Checks an unsafe request, before and after its body is read. Each step returns the error, if there is one. */
export class RequestChecker {
  readonly #header: string
  readonly #trusted: OriginList
  /** For each request whose token must be in its form: the keys from its cookies. */
  readonly #awaited = new WeakMap<FastifyRequest, string[]>()

  constructor(
    private readonly settings: Settings,
    private readonly tokens: Tokens,
  ) {
    this.#header = settings.header.toLowerCase()
    this.#trusted = new OriginList(settings.trustedOrigins)
  }

  /** All that can be decided without the body, so that most forgeries upload nothing. */
  beforeBody(request: FastifyRequest): HttpError | undefined {
    const { exempt } = this.settings
    const mode = request.routeOptions.config.csrf
    if (mode === false || request.is404 || isToolCall(request) || exempt?.(request) === true) return undefined

    const { origin } = request.headers
    const sender = origin !== undefined && this.#trusted.has(origin) ? 'own' : senderOf(request)
    if (sender === 'foreign' || (sender === 'hidden' && mode === 'origin'))
      return new HttpError(
        403,
        "The request comes from a page of another origin, which is not among the server's trustedOrigins",
      )
    if (mode === 'origin') return undefined

    const keys = this.tokens.keysOf(request)
    if (keys.length === 0) return new HttpError(403, 'The CSRF cookie is missing. Load the page again')
    const token = request.headers[this.#header]
    if (token !== undefined || !isForm(request)) return this.#check(token, keys)
    this.#awaited.set(request, keys)
    return undefined
  }

  afterBody(request: FastifyRequest): HttpError | undefined {
    const token = isForm(request) ? takeField(request, this.settings.field) : undefined
    const keys = this.#awaited.get(request)
    return keys === undefined ? undefined : this.#check(token, keys)
  }

  #check(token: unknown, keys: readonly string[]): HttpError | undefined {
    if (keys.some((key) => isValidToken(token, key))) return undefined
    if (token !== undefined) return new HttpError(403, 'The CSRF token is not valid. Load the page again')
    const { header, field } = this.settings
    return new HttpError(
      403,
      `The CSRF token is missing. Send it in the header ${header} or the form field ${field}`,
    )
  }
}

/** The tokens that were removed from forms. A forwarded request brings the same form again, without its field. */
const taken = new WeakMap<object, unknown>()

function isForm({ mediaType }: FastifyRequest): boolean {
  return mediaType === 'application/x-www-form-urlencoded' || mediaType === 'multipart/form-data'
}

/** Removes the token's field from a form, so that no schema or handler meets it, and gives its value. */
function takeField(request: FastifyRequest, name: string): unknown {
  const forms = [parsedBodyOf(request)?.decoded.tree, request.body].filter(isRecord)
  for (const form of forms) {
    if (!Object.hasOwn(form, name)) continue
    taken.set(form, form[name])
    delete form[name]
  }
  // A form may repeat the field, and @fastify/multipart wraps each value in an object.
  const [value] = [forms[0] && taken.get(forms[0])].flat()
  return isRecord(value) ? value.value : value
}
