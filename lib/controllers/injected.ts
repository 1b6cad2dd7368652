// Guard classes and interceptor classes are services of which one method is called.
import { IrisError } from '../core/errors.js'
import type { Binding } from '../injection/bindings.js'
import type { Injector } from '../injection/injector.js'
import { after } from '../injection/pending.js'
import { isClass, nameOf, type Class } from '../injection/token.js'
import { isDecorator } from './known-decorators.js'

/** The method that each role calls, and its error code. */
const ROLES = {
  guard: { method: 'allow', signature: 'allow(request)', code: 'IRIS_GUARD' },
  interceptor: { method: 'around', signature: 'around(call, next)', code: 'IRIS_INTERCEPTOR' },
} as const

type Role = keyof typeof ROLES

function hasMethod(owner: unknown, role: Role): boolean {
  return typeof Reflect.get(Object(owner) as object, ROLES[role].method) === 'function'
}

/** A class that was compiled to a function is known by its method. */
export function isClassFor(role: Role, value: object): value is Class {
  return isClass(value) || hasMethod((value as { prototype?: unknown }).prototype, role)
}

/** Tells a class from a function, and stops the start for a decorator in their place, as in `use: Use(SignedIn)`. */
export function isService(role: Role, value: object, place: string): value is Class {
  if (!isDecorator(value)) return isClassFor(role, value)
  throw new IrisError(
    'IRIS_DECORATOR',
    `${place}: a decorator was given as ${role === 'guard' ? 'a' : 'an'} ${role}. Give the class or function itself, ` +
      'without Use, Around or combine. A decorator stands directly on a controller or its method.',
  )
}

/** Plans the class's graph, and stops the start if it lacks its method. `place` names what uses it. */
export function planFor(role: Role, type: Class, injector: Injector, place: string): Binding {
  const binding = injector.plan(type, [{ name: place }])
  const check = (owner: unknown): void => {
    if (hasMethod(owner, role)) return
    const { code, signature } = ROLES[role]
    throw new IrisError(code, `${place}: the ${role} ${nameOf(type)} needs a method ${signature}.`)
  }
  // A singleton is judged by its instance, which a provider may have replaced.
  if (binding.isSingleton) injector.app.unstarted.push((app) => after(binding.get(app), check))
  else check(type.prototype)
  return binding
}
