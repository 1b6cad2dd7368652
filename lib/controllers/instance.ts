import { lineageOf } from '../injection/annotations.js'
import { routeDecorators } from '../injection/injectable.js'
import type { Class } from '../injection/token.js'
import { routeOfName } from './method-names.js'
import { failIn } from './sources.js'

const MEMBERS = ['beginRequest', 'endRequest', 'handleError']

/** Under request scope the check fails a request, so it is only for the members that may refuse one. */
const GUARDING = ['beginRequest', 'endRequest', 'beforeActivation']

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
  const addsGuards =
    routeDecorators.anywhere(subclass).length > routeDecorators.anywhere(type).length ||
    MEMBERS.some((key) => isUnplanned(subclass.prototype as object, key))
  if (addsGuards)
    fail(
      'IRIS_CONTROLLER',
      `a provider makes it a ${subclass.name}, whose own guards, options and members would not apply. List ${subclass.name} in 'controllers'.`,
    )
  const keys = isSingleton ? [...MEMBERS, ...Object.keys(instance).filter(routeOfName)] : GUARDING
  const property = keys.find((key) => isUnplanned(instance, key))
  if (property !== undefined)
    fail(
      'IRIS_CONTROLLER',
      `'${property}' is a property, and would never be called. Write it as a method: ${property}() {}.`,
    )
}
