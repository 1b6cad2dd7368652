import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { Readable } from 'node:stream'
import { routerErrorHooks } from '../../lib/contracts/problems.js'
import { toError } from '../../lib/core/errors.js'
import { isThenable } from '../../lib/core/helpers.js'
import { addVary } from '../../lib/http/headers.js'
import { isResponse, unwrapResponse } from '../../lib/results/fetched.js'
import type { PolicyRegistry } from './policy-registry.js'
import type { Policy } from './policy.js'

/** The request headers that the response depends on. It is set once CORS has handled the request. */
const kVary = Symbol('cors vary')
type CorsRequest = FastifyRequest & { [kVary]?: readonly string[] }

const NO_VARY: readonly string[] = []
const VARY_ORIGIN: readonly string[] = ['Origin']

/** The headers that an earlier guard or redirect may have set on the reply to a preflight. */
const REFUSAL_HEADERS = [
  'www-authenticate',
  'location',
  'retry-after',
  'content-type',
  'content-length',
  'content-encoding',
]

/** Whether the request is a preflight that is ours to answer. */
type IsPreflight = boolean | Promise<boolean>

/** The hooks go on the root, since a preflight seldom matches a route, and only the root's hooks run for it then. */
export function addHooks(root: FastifyInstance, policies: PolicyRegistry): void {
  function handle(request: CorsRequest, reply: FastifyReply): IsPreflight {
    request[kVary] = NO_VARY
    const method = preflightMethod(request)
    const policy =
      method === undefined ? policies.forRequest(request) : policies.forPreflight(request, method)
    return apply(policy, request, reply, method !== undefined)
  }

  root.addHook('onRequest', function cors(request, reply, done) {
    let outcome: IsPreflight
    try {
      outcome = handle(request, reply)
    } catch (thrown) {
      return done(toError(thrown))
    }
    if (outcome === false) return done()
    if (outcome === true) return void reply.code(204).send()
    outcome.then(
      (isPreflight) => (isPreflight ? void reply.code(204).send() : done()),
      (thrown) => done(toError(thrown)),
    )
  })

  root.addHook('onSend', function corsOnSend(request: CorsRequest, reply, payload, done) {
    if (reply.hasHeader('access-control-allow-origin') && reply.hasHeader('etag')) exposeTag(reply)
    const vary = request[kVary]
    if (vary !== undefined) return done(null, mergeVary(reply, vary, payload))
    // An earlier `onRequest` hook has replied, so ours has not run.
    new Promise<boolean>((resolve) => resolve(handle(request, reply))).then(
      (isPreflight) =>
        done(null, isPreflight ? replaceRefusal(reply, payload) : mergeVary(reply, request[kVary]!, payload)),
      (thrown) => done(toError(thrown)),
    )
  })

  routerErrorHooks(root).push(async (request, reply) => {
    const isPreflight = preflightMethod(request) !== undefined
    if (await apply(policies.forUrl(request), request, reply, isPreflight)) reply.code(204).send()
  })
}

/** The method that a preflight asks about, or `undefined` for any other request. */
function preflightMethod({ raw }: FastifyRequest): string | undefined {
  if (raw.method !== 'OPTIONS' || !raw.headers.origin) return undefined
  return raw.headers['access-control-request-method']?.toUpperCase() || undefined
}

/** Sets the CORS headers that the policy gives this request, unless it skips the request. */
function apply(
  policy: Policy | undefined,
  request: CorsRequest,
  reply: FastifyReply,
  isPreflight: boolean,
): IsPreflight {
  if (policy === undefined) return false
  const skip = policy.skip?.(request)
  if (!isThenable(skip)) return skip !== true && setHeaders(policy, request, reply, isPreflight)
  return Promise.resolve(skip).then(
    (awaited) => awaited !== true && setHeaders(policy, request, reply, isPreflight),
  )
}

function setHeaders(
  policy: Policy,
  request: CorsRequest,
  reply: FastifyReply,
  isPreflight: boolean,
): IsPreflight {
  const { origin } = request.raw.headers
  // An answer without CORS headers varies even under '*', or a cache would hand it to a page that needs them.
  const vary = isPreflight ? policy.preflightVary : origin && policy.allowsAll ? NO_VARY : VARY_ORIGIN
  request[kVary] = vary
  // Set here too, for a reply that is hijacked and meets no onSend hook.
  mergeVary(reply, vary, undefined)
  if (!origin) return false
  const allowed = policy.allows(origin, request)
  if (typeof allowed === 'boolean') return grantIf(allowed, policy, reply, origin, isPreflight)
  return allowed.then((awaited) => grantIf(awaited, policy, reply, origin, isPreflight))
}

function grantIf(
  isAllowed: boolean,
  policy: Policy,
  reply: FastifyReply,
  origin: string,
  isPreflight: boolean,
): boolean {
  if (isAllowed) policy.grant(reply, origin)
  if (isAllowed && isPreflight) policy.grantPreflight(reply)
  return isPreflight
}

/** A page needs the ETag of what it has read, to send it back in `If-Match`. */
function exposeTag(reply: FastifyReply): void {
  const exposed = String(reply.getHeader('access-control-expose-headers') ?? '')
  if (/(?:^|, )(?:etag|\*)(?:,|$)/i.test(exposed)) return
  reply.header('access-control-expose-headers', exposed === '' ? 'ETag' : `${exposed}, ETag`)
}

/** Merges our names into `Vary`, which a handler may have replaced. Gives the payload to send. */
function mergeVary(reply: FastifyReply, names: readonly string[], payload: unknown): unknown {
  if (names === NO_VARY) return payload
  const current = reply.getHeader('vary')
  if (names !== VARY_ORIGIN || (current !== undefined && current !== 'Origin')) addVary(reply, ...names)
  else if (current === undefined) reply.header('vary', 'Origin')
  return isResponse(payload) && payload.headers.has('vary') ? unwrapResponse(reply, payload) : payload
}

/** A browser sends no credentials with a preflight and follows no redirect, so only a 204 lets it go on. */
function replaceRefusal(reply: FastifyReply, payload: unknown): null {
  if (payload instanceof Readable) payload.destroy()
  for (const name of REFUSAL_HEADERS) reply.removeHeader(name)
  reply.code(204)
  return null
}
