import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { Readable } from 'node:stream'
import { routerErrorHooks } from '../../lib/contracts/problems.js'
import { toError } from '../../lib/core/errors.js'
import { isThenable } from '../../lib/core/helpers.js'
import { addVary } from '../../lib/http/headers.js'
import { isBareOrigin } from '../../lib/http/origins.js'
import { isResponse, unwrapResponse } from '../../lib/results/fetched.js'
import type { Policy } from './policy.js'

/** The request headers that the response depends on. It is set once CORS has handled the request. */
const kVary = Symbol('cors vary')
type CorsRequest = FastifyRequest & { [kVary]?: readonly string[] }

const NO_VARY: readonly string[] = []
const VARY_ORIGIN: readonly string[] = ['Origin']
const TOKEN_LIST = /^[\w!#$%&'*+.^`|~, \t-]+$/

/** The headers that an earlier guard or redirect may have set on the reply to a preflight. */
const REFUSAL_HEADERS = /^(?:www-authenticate|location|retry-after|content-(?:type|length|encoding))$/

/** Gives a request's policy. For a preflight, `method` is the one that it asks about. */
type FindPolicy = (request: FastifyRequest, method: string | undefined) => Policy | undefined

type Answer = boolean | Promise<boolean>

/** The hooks go on the root, since a preflight seldom matches a route, and only the root's hooks run for it then. */
export function addHooks(root: FastifyInstance, findPolicy: FindPolicy): void {
  /** Sets the request's CORS headers, and tells whether it is a preflight that is ours to answer. */
  function handle(request: CorsRequest, reply: FastifyReply): Answer {
    request[kVary] = NO_VARY
    const method = preflightMethod(request)
    const policy = findPolicy(request, method)
    if (policy === undefined) return false
    return whenKnown(
      policy.options.skip?.(request),
      (skips) => skips !== true && apply(policy, reply, method !== undefined),
    )
  }

  root.addHook('onRequest', function cors(request, reply, done) {
    const next = (isPreflight: boolean): void => (isPreflight ? void reply.code(204).send() : done())
    let answer: Answer
    try {
      answer = handle(request, reply)
    } catch (thrown) {
      return done(toError(thrown))
    }
    if (typeof answer === 'boolean') next(answer)
    else answer.then(next, (thrown) => done(toError(thrown)))
  })

  root.addHook('onSend', function corsOnSend(request: CorsRequest, reply, payload, done) {
    if (request[kVary] !== undefined) return done(null, finish(reply, payload))
    // An earlier `onRequest` hook has replied, so ours has not run.
    new Promise<boolean>((resolve) => resolve(handle(request, reply))).then(
      (isPreflight) => done(null, isPreflight ? replaceRefusal(reply, payload) : finish(reply, payload)),
      (thrown) => done(toError(thrown)),
    )
  })

  routerErrorHooks(root).push(async (request, reply) => {
    if (await handle(request, reply)) reply.code(204).send()
  })
}

/** Goes on with what an app's function returned, and makes a promise only if that is one. */
function whenKnown(returned: unknown, next: (value: unknown) => Answer): Answer {
  return isThenable(returned) ? Promise.resolve(returned).then(next) : next(returned)
}

/** The method that a preflight asks about, or `undefined` for any other request. */
function preflightMethod({ raw }: FastifyRequest): string | undefined {
  if (raw.method !== 'OPTIONS' || !raw.headers.origin) return undefined
  return raw.headers['access-control-request-method']?.toUpperCase() || undefined
}

function apply(policy: Policy, reply: FastifyReply, isPreflight: boolean): Answer {
  const request: CorsRequest = reply.request
  const { origin } = request.raw.headers
  // An answer without CORS headers varies even under '*', or a cache would hand it to a page that needs them.
  const vary = isPreflight ? policy.preflightVary : origin && policy.origins === '*' ? NO_VARY : VARY_ORIGIN
  request[kVary] = vary
  // Set here too, for a reply that is hijacked and meets no onSend hook.
  if (vary !== NO_VARY) addVary(reply, ...vary)
  if (!origin) return false
  return whenKnown(allows(policy, origin, request), (isAllowed) => {
    if (isAllowed) grant(policy, reply, origin, isPreflight)
    return isPreflight
  })
}

/** Whether the origin is allowed. If not, the debug log says why. */
function allows({ origins, options }: Policy, origin: string, request: FastifyRequest): Answer {
  if (origins === '*' || origins.has(origin)) return true
  const refuse = (reason: string): false => {
    request.log.debug({ origin, reason }, 'CORS refused the origin')
    return false
  }
  if (origin !== 'null' && !isBareOrigin(origin)) return refuse('it is not a scheme, a host and a port')
  if (options.allowOriginsFunc === undefined)
    return refuse('allowOrigins has no entry with its scheme, host and port')
  const answer = options.allowOriginsFunc(origin.toLowerCase(), request)
  return whenKnown(answer, (value) => value === true || refuse('allowOriginsFunc did not return true'))
}

function grant(policy: Policy, reply: FastifyReply, origin: string, isPreflight: boolean): void {
  reply.header('access-control-allow-origin', policy.origins === '*' ? '*' : origin)
  for (const header of isPreflight ? policy.preflightHeaders : policy.headers)
    reply.header(header[0], header[1])
  if (!isPreflight) return
  const { allowHeaders, allowPrivateNetwork } = policy.options
  const { headers } = reply.request
  const asked = headers['access-control-request-headers'] ?? ''
  if (allowHeaders === undefined && TOKEN_LIST.test(asked))
    reply.header('access-control-allow-headers', asked)
  if (allowPrivateNetwork && headers['access-control-request-private-network'] === 'true')
    reply.header('access-control-allow-private-network', 'true')
}

/** Adds to the headers that the handler has set, and gives the payload to send. */
function finish(reply: FastifyReply, payload: unknown): unknown {
  if (reply.hasHeader('access-control-allow-origin') && reply.hasHeader('etag')) exposeTag(reply)
  const vary = (reply.request as CorsRequest)[kVary]!
  if (vary === NO_VARY) return payload
  addVary(reply, ...vary)
  return isResponse(payload) && payload.headers.has('vary') ? unwrapResponse(reply, payload) : payload
}

/** A page needs the ETag of what it has read, to send it back in `If-Match`. */
function exposeTag(reply: FastifyReply): void {
  const exposed = String(reply.getHeader('access-control-expose-headers') ?? '')
  if (/(?:^|, )(?:etag|\*)(?:,|$)/i.test(exposed)) return
  reply.header('access-control-expose-headers', exposed === '' ? 'ETag' : `${exposed}, ETag`)
}

/** A browser sends no credentials with a preflight and follows no redirect, so only a 204 lets it go on. */
function replaceRefusal(reply: FastifyReply, payload: unknown): null {
  if (payload instanceof Readable) payload.destroy()
  for (const name of Object.keys(reply.getHeaders())) if (REFUSAL_HEADERS.test(name)) reply.removeHeader(name)
  reply.code(204)
  return null
}
