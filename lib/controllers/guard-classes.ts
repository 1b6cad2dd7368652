import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { kSecurity, type Security } from '../contracts/security.js'
import { IrisError } from '../core/errors.js'
import { isRecord, isThenable, named } from '../core/helpers.js'
import type { Hook } from '../http/hooks.js'
import { injectorOf, type Injector } from '../injection/injector.js'
import { RequestLifetime } from '../injection/lifetimes.js'
import { after, Pending } from '../injection/pending.js'
import { nameOf, type Class } from '../injection/token.js'
import { isRefusal } from '../results/guard.js'
import type { Result } from '../results/send.js'
import { isService, planFor } from './injected.js'

type Verdict = boolean | null | undefined | Result | Error | Response | FastifyReply

/**
 * A service that decides whether a request may go on. Its class may have a `static security`, which
 * holds OpenAPI security schemes by name, and `static securityOptional = true` if a stranger passes too.
 *
 * @example
 * @Injectable()
 * class SignedIn implements Guard {
 *   constructor(private readonly tokens: Tokens) {}
 *   allow(request: FastifyRequest) { return this.tokens.verify(request) }
 * }
 */
export interface Guard {
  /** Only `true` passes. A result or an error refuses with that, and anything else with 403. */
  allow(request: FastifyRequest, reply: FastifyReply): Verdict | Promise<Verdict>
}

/** What `Use` takes. */
export type AnyGuard = Hook | Class<Guard>

type Ask = (request: FastifyRequest, reply: FastifyReply) => unknown

/** The hook for a guard of a controller's route. */
export function hookOf(guard: AnyGuard, injector: Injector, place: string): Hook {
  return isService('guard', guard, place) ? labelled(guard, asker(guard, injector, place), place) : guard
}

/** The hook for a guard of a group. A class is planned once the app has loaded, since the group's body may add providers. */
export function groupHookOf(guard: AnyGuard, scope: FastifyInstance, place: string): Hook {
  if (!isService('guard', guard, place)) return guard
  let ask: Ask
  scope.addHook('onReady', async () => {
    const injector = injectorOf.nearest(scope)
    if (injector === undefined) {
      throw new IrisError(
        'IRIS_PLUGIN_ORDER',
        `${place}: the guard ${nameOf(guard)} is a service, which needs iris or mvc. Register one in the group or around it.`,
      )
    }
    ask = asker(guard, injector, place)
    await injector.start()
  })
  return labelled(guard, (request, reply) => ask(request, reply), place)
}

/** Asks the guard, and gives its verdict as a function guard would. */
function asker(type: Class, injector: Injector, place: string): Ask {
  const binding = planFor('guard', type, injector, place)
  let isChecked = false
  const check = (guard: Guard): void => {
    refuseInstanceSecurity(type, guard)
    isChecked = true
  }
  function ask(guard: Guard, request: FastifyRequest, reply: FastifyReply): unknown {
    if (!isChecked) check(guard)
    const verdict = guard.allow(request, reply)
    return verdict !== reply && isThenable(verdict)
      ? Promise.resolve(verdict).then(strictly)
      : strictly(verdict)
  }
  if (binding.isSingleton) injector.app.unstarted.push((app) => after(binding.get(app), check))
  return (request, reply) => {
    const lifetime = binding.isSingleton ? undefined : RequestLifetime.of(reply, injector.lifetime)
    const guard = binding.get(lifetime ?? injector.lifetime)
    const verdict =
      guard instanceof Pending
        ? guard.boxed.then(([made]) => ask(made as Guard, request, reply))
        : ask(guard as Guard, request, reply)
    if (verdict instanceof Promise) lifetime?.holdUntil(verdict)
    return verdict
  }
}

function strictly(verdict: unknown): unknown {
  return isRefusal(verdict) ? verdict : verdict === true
}

/** Gives the hook what listings and OpenAPI read. */
function labelled(type: Class, hook: Ask, place: string): Hook {
  return Object.assign(named(nameOf(type), hook), { [kSecurity]: schemesOf(type, place) })
}

function isScheme(scheme: unknown): boolean {
  return isRecord(scheme) && typeof scheme.type === 'string'
}

/** Refuses schemes that lack `static`. A member `security` that holds anything else, such as a service, is the guard's own. */
function refuseInstanceSecurity(type: Class, { security }: Guard & { security?: unknown }): void {
  const schemes = isRecord(security) ? Object.values(security) : []
  if ('security' in type || schemes.length === 0 || !schemes.every(isScheme)) return
  throw new IrisError(
    'IRIS_GUARD',
    `${nameOf(type)}.security is not static, so OpenAPI and the cache would not know of it. Write 'static security'.`,
  )
}

function schemesOf(
  type: Class & { security?: unknown; securityOptional?: unknown },
  place: string,
): Security[] {
  const { security = {} } = type
  if (
    !isRecord(security) ||
    !Object.entries(security).every(([name, each]) => /^[\w.-]+$/.test(name) && isScheme(each))
  ) {
    throw new IrisError(
      'IRIS_GUARD',
      `${place}: ${nameOf(type)}.security must hold OpenAPI security schemes by name, as in ` +
        "{ bearer: { type: 'http', scheme: 'bearer' } }. A name has letters, digits, '.', '-' and '_'.",
    )
  }
  const isOptional = type.securityOptional === true
  return Object.entries(security).map(([name, scheme]) => ({
    name,
    scheme: scheme as Security['scheme'],
    isOptional,
  }))
}
