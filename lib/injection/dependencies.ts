import { IrisError } from '../core/errors.js'
import { emittedTypes, lineageOf, parentOf } from './annotations.js'
import { injectables, injectionPoints } from './injectable.js'
import { isClass, nameOf, type Class, type Key } from './token.js'

/** One thing that a class or factory is given. */
export interface Dependency {
  /** `undefined` where nothing names it. */
  key: Key | undefined
  /** Whether the argument has a default, which serves when nothing provides the key. */
  optional: boolean
}

/** What compilers emit for interfaces, unions and primitives, none of which names a service. */
const VAGUE: readonly unknown[] = [Object, String, Number, Boolean, BigInt, Symbol, Function, Array, Promise]

/** What tsc and swc emit for `...args`. */
const OF_REST: readonly unknown[] = [Object, Array, undefined]

/** A constructor's arguments: from `inject`, else `@Inject`, else emitted metadata. */
export function constructorDependencies(type: Class, inject?: readonly Key[]): Dependency[] {
  const listed = inject ?? injectables.own(type).find(({ data }) => data.inject)?.data.inject
  const marked = injectionPoints.own(type)
  const emitted = emittedTypes(type)
  const parent = parentOf(type)
  if (listed === undefined && marked.length === 0 && type.length === 0 && takesServices(parent)) {
    const inherited = constructorDependencies(parent)
    // A class with no constructor and one whose arguments all have defaults both have a `length` of 0. Emitted types
    // tell them apart, if the class is decorated, but they are the same for `(...args)` and `(options = {})`.
    const hasNoConstructor =
      emitted === undefined &&
      injectables.own(type).length > 0 &&
      lineageOf(parent).some((each) => emittedTypes(each) !== undefined)
    if (hasNoConstructor) return inherited
    const mayPassOn = emitted === undefined || (emitted.length === 1 && OF_REST.includes(emitted[0]))
    const needed = inherited.filter(
      ({ key, optional }) => key !== undefined || (!optional && emitted === undefined),
    )
    if (mayPassOn && needed.length > 0) refuseSubclass(type, parent, needed)
  }

  const count = Math.max(
    type.length,
    listed?.length ?? 0,
    emitted?.length ?? 0,
    ...marked.map(({ index }) => index! + 1),
  )
  return Array.from({ length: count }, (_, index) => {
    const named = listed?.[index] ?? marked.find((site) => site.index === index)?.data
    if (named !== undefined) return { key: named, optional: false }
    const guess = emitted?.[index]
    const key = typeof guess === 'function' && !VAGUE.includes(guess) ? (guess as Key) : undefined
    return { key, optional: index >= type.length }
  })
}

/** A base that is built in, or is a plain function as `EventEmitter` is, takes no services. */
function takesServices(parent: Class | undefined): parent is Class {
  return isClass(parent) && parent !== Error && !VAGUE.includes(parent)
}

function refuseSubclass(type: Class, parent: Class, needed: readonly Dependency[]): never {
  const list = needed.map(({ key }) => (key === undefined ? '...' : nameOf(key))).join(', ')
  throw new IrisError(
    'IRIS_INJECT_UNKNOWN',
    `Nothing says whether ${nameOf(type)} takes the arguments of ${nameOf(parent)}. If it does, give its @Injectable, ` +
      `@Controller or provider { inject: [${list}] }. If it has a constructor that takes no services, write { inject: [] }.`,
  )
}
