// Relies on: Fastify makes each scope with its parent as the prototype, and all scopes of one instance
// have the same `server`. It has no API that gives a scope's parent. Its methods are writable properties.
import type { FastifyInstance } from 'fastify'

/** A scope and those around it, the nearest first and the root last. */
export function scopesAround(app: FastifyInstance): FastifyInstance[] {
  const outer = Object.getPrototypeOf(app) as FastifyInstance | null
  return outer?.server === app.server ? [app, ...scopesAround(outer)] : [app]
}

/** The instance that `Fastify()` returned. Only its hooks see a request that matches no route. */
export function rootOf(app: FastifyInstance): FastifyInstance {
  return scopesAround(app).at(-1)!
}

export function isWithin(scope: FastifyInstance, outer: FastifyInstance): boolean {
  return scope === outer || Object.prototype.isPrototypeOf.call(outer, scope)
}

/** State that all scopes of one Fastify instance share, made on first use. */
export function perApp<State>(create: (app: FastifyInstance) => State): (app: FastifyInstance) => State {
  const states = new WeakMap<object, State>()
  return (app) => {
    if (!states.has(app.server)) states.set(app.server, create(app))
    return states.get(app.server) as State
  }
}

/** A value that a scope sets for itself, and that scopes below it inherit as they do a decorator. */
export class ScopeValue<Value> {
  readonly #values = new WeakMap<object, Value>()

  set(app: FastifyInstance, value: Value): void {
    this.#values.set(app, value)
  }

  own(app: FastifyInstance): Value | undefined {
    return this.#values.get(app)
  }

  nearest(app: FastifyInstance): Value | undefined {
    const outer = Object.getPrototypeOf(app) as FastifyInstance | null
    return this.#values.get(app) ?? (outer === null ? undefined : this.nearest(outer))
  }

  /** The values of this scope and those around it, the nearest first. */
  all(app: FastifyInstance): Value[] {
    return scopesAround(app)
      .map((scope) => this.#values.get(scope))
      .filter((value) => value !== undefined)
  }
}

export type Method = (this: FastifyInstance, ...args: unknown[]) => unknown

/** Puts a wrapper in the place of a scope's method, for that scope and all that inherit the method from it. */
export function wrapMethod(
  scope: FastifyInstance,
  name: string,
  wrapper: (this: FastifyInstance, original: Method, args: unknown[]) => unknown,
): void {
  const original = Reflect.get(scope, name) as Method
  Reflect.set(scope, name, function (this: FastifyInstance, ...args: unknown[]) {
    return wrapper.call(this, original, args)
  })
}
