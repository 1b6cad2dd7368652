import { lineageOf } from '../injection/annotations.js'
import { routeDecorators } from '../injection/injectable.js'
import type { Class } from '../injection/token.js'
import { routeOfName } from './method-names.js'
import { failIn } from './sources.js'

const MEMBERS = ['beginRequest', 'endRequest', 'handleError']
const ACTIVATIONS = ['beforeActivation', 'afterActivation']

/** A controller's routes are planned from its class. This throws for what only a static member or the instance has. */
export function refuseUnplanned(type: Class, instance: object | undefined, isSingleton: boolean): void {
  const fail = failIn(type.name)
  const isUnplanned = (owner: object, key: string): boolean =>
    !(key in type.prototype) && key in owner && typeof Reflect.get(owner, key) === 'function'
  const fixed = MEMBERS.find((key) => isUnplanned(type, key))
  if (fixed !== undefined)
    fail('IRIS_CONTROLLER', `'${fixed}' is static, so it would never run. Remove 'static'.`)
  if (instance === undefined) return

  const made = (Object.getPrototypeOf(instance) as { constructor?: unknown } | null)?.constructor
  const subclass =
    typeof made === 'function' && lineageOf(made as Class).includes(type) ? (made as Class) : type
  if (routeDecorators.anywhere(subclass).length > routeDecorators.anywhere(type).length)
    fail(
      'IRIS_CONTROLLER',
      `a provider makes it a ${subclass.name}, whose own guards and options would not apply. List ${subclass.name} in 'controllers'.`,
    )
  const keys = [...MEMBERS, ...(isSingleton ? [] : ACTIVATIONS), ...Object.keys(instance).filter(routeOfName)]
  const property = keys.find((key) => isUnplanned(instance, key))
  if (property !== undefined)
    fail(
      'IRIS_CONTROLLER',
      `'${property}' is a property, and would never be called. Write it as a method: ${property}() {}.`,
    )
}
