// Relies on: plugins decorate through the properties `decorateRequest` and `decorateReply`, which every
// scope inherits from the root; and a decorator can still be added in an `onReady` hook.
//
// A scope gets copies of the value decorators, such as `decorateRequest('user', null)`, that exist when it
// is made. It never gets later ones, although it does get later hooks. In such a scope a guard that
// refuses `request.user === null` would see `undefined`, and let everyone in.
import type { FastifyInstance } from 'fastify'
import { IrisError } from '../core/errors.js'
import { isWithin, perApp, rootOf, wrapMethod } from './scopes.js'

const HAS = { decorateRequest: 'hasRequestDecorator', decorateReply: 'hasReplyDecorator' } as const

type Method = keyof typeof HAS
type Listener = (decorated: FastifyInstance, method: Method, name: string, value: unknown) => void

const listenersOf = perApp((app) => {
  const listeners: Listener[] = []
  const root = rootOf(app)
  for (const method of Object.keys(HAS) as Method[]) {
    wrapMethod(root, method, function (original, args) {
      const result = original.apply(this, args)
      for (const listener of listeners) listener(this, method, args[0] as string, args[1])
      return result
    })
  }
  return listeners
})

/**
 * Adds a decorator once all plugins have loaded, so that one of them may take the name in this scope
 * instead, or in `outer`, a scope around it.
 */
export function decorateLast(
  scope: FastifyInstance,
  method: Method,
  name: string,
  value: unknown,
  outer?: FastifyInstance,
): void {
  scope.addHook('onReady', async () => {
    if (!outer?.[HAS[method]](name)) decorateUnlessTaken(scope, method, name, value)
  })
}

/** Adds a decorator, unless this very scope has one of that name. One that it only inherits is overridden. */
function decorateUnlessTaken(scope: FastifyInstance, method: Method, name: string, value: unknown): void {
  try {
    scope[method](name, value as never, [])
  } catch (cause) {
    if ((cause as { code?: string }).code === 'FST_ERR_DEC_ALREADY_PRESENT') return
    throw new IrisError(
      'IRIS_COMPAT',
      `Fastify ${scope.version} refuses the late decorator ${String(name)}.`,
      { cause },
    )
  }
}

/**
 * Gives `scope` the decorators that `parent`, or a scope around it, gets from now on. `shadowed` names
 * those that a scope between the two has too, and that the later ones are to replace.
 */
export function inheritLateDecorators(
  parent: FastifyInstance,
  scope: FastifyInstance,
  shadowed: readonly string[] = [],
): void {
  listenersOf(parent).push((decorated, method, name, value) => {
    if (isWithin(parent, decorated) && (shadowed.includes(name) || !scope[HAS[method]](name)))
      decorateUnlessTaken(scope, method, name, value)
  })
}
