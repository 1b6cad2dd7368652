import type { FastifyInstance, FastifyReply, onSendHookHandler } from 'fastify'
import { guardScope } from '../../lib/compat/guarded-scope.js'
import { groupOf, groupsOf, type Group } from '../../lib/contracts/groups.js'
import { groupHookOf, type AnyGuard } from '../../lib/controllers/guard-classes.js'
import { IrisError, toError } from '../../lib/core/errors.js'
import { isThenable, toList } from '../../lib/core/helpers.js'
import { checkOptions, is, refuseOption, refuseUnset, rule, type Rules } from '../../lib/core/options.js'
import type { Hook } from '../../lib/http/hooks.js'
import { parseTemplate } from '../../lib/paths/template.js'
import { asGuard } from '../../lib/results/guard.js'
import { declareSubdomain } from './constraints.js'

export interface GroupOptions {
  /** Goes before the name of each route inside, as it is: `'admin.'` and `'users'` give `admin.users`. */
  name?: string
  /**
   * Guards, run at `onRequest`: after the hooks that the group's body adds with `addHook`, and before its
   * middleware and the hooks of the scopes and routes inside it. Those of outer groups run first.
   */
  use?: AnyGuard | readonly AnyGuard[]
  /** Hooks that run after the handler, while headers can still be set. Those of inner groups run first. */
  done?: Hook | readonly Hook[]
  /** `'admin'`, or `'*'` for any. Inside a group that has one, it goes before that one. */
  subdomain?: string
}

export type GroupBody = (group: FastifyInstance) => unknown

const hooks = is.either(is.function, is.listOf(is.function))

const rules: Rules<GroupOptions> = {
  name: is.string,
  use: rule('a guard, or a list of at least one', (value) => hooks.test(value) && toList(value).length > 0),
  done: hooks,
  subdomain: is.text(
    "labels such as 'admin' or 'api.eu', of which the first may be '*'",
    /^(?:\*|[\w-]+)(?:\.[\w-]+)*\.?$/,
  ),
}

export function checkPrefix(owner: string, prefix: string): void {
  if (typeof prefix !== 'string' || (prefix !== '' && !prefix.startsWith('/'))) {
    throw new IrisError('IRIS_PATH_SYNTAX', `${owner}: the prefix must be empty or start with '/'.`)
  }
  parseTemplate(prefix)
}

/** `app.group` */
export function group(
  this: FastifyInstance,
  prefix: string,
  ...rest: [GroupBody] | [GroupOptions, GroupBody]
): FastifyInstance {
  const [options, body] = rest.length === 1 ? [{}, rest[0]] : rest
  const owner = `group('${prefix}')`
  checkPrefix(owner, prefix)
  checkOptions(owner, options, rules)
  refuseUnset(owner, options, ['use', 'subdomain'])
  if (typeof body !== 'function') {
    refuseOption(owner, 'the last argument must be a function that adds the routes.')
  }
  const use = toList(options.use)
  const outer = groupOf.nearest(this)
  const subdomain = joinSubdomains(owner, options.subdomain, outer?.subdomain)
  if (subdomain !== undefined) declareSubdomain(this, subdomain)

  const group = async (scope: FastifyInstance): Promise<void> => {
    const guards = use.map((guard) => groupHookOf(guard, scope, owner))
    const made: Group = {
      scope,
      name: `${outer?.name ?? ''}${options.name ?? ''}`,
      hasOwnName: options.name !== undefined,
      subdomain,
      use: [...(outer?.use ?? []), ...guards],
      done: [...toList(options.done), ...(outer?.done ?? [])],
    }
    groupOf.set(scope, made)
    if (guards.length > 0) guardScope(this, scope, guards.map(asGuard))
    groupsOf(scope).push(made)
    await body(scope)
  }
  this.register(group, { prefix: prefix.replace(/\/$/, '') })
  return this
}

function joinSubdomains(
  owner: string,
  own: string | undefined,
  outer: string | undefined,
): string | undefined {
  if (own === undefined) return outer
  if (outer?.startsWith('*')) {
    refuseOption(owner, `a subdomain cannot stand inside the wildcard '${outer}'.`)
  }
  const labels = own.toLowerCase().replace(/\.$/, '')
  return outer === undefined ? labels : `${labels}.${outer}`
}

/** Runs a request hook at the `onSend` stage, once even if the response is then replaced by an error. */
export function afterHandler(hook: Hook): onSendHookHandler {
  const ran = new WeakSet<FastifyReply>()
  return function (request, reply, payload, done) {
    const next = (error?: Error): void => (error ? done(error) : done(null, payload))
    if (ran.has(reply)) return next()
    ran.add(reply)
    const outcome: unknown = hook.call(this, request, reply, next)
    if (hook.length === 3) return
    if (outcome === reply || !isThenable(outcome)) return next()
    outcome.then(
      () => next(),
      (error: unknown) => next(toError(error)),
    )
  }
}
