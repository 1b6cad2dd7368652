import { emittedTypes, lineageOf } from './annotations.js'
import { injectables, injectionPoints } from './injectable.js'
import type { Class, Key } from './token.js'

/** One thing that a class or factory is given. */
export interface Dependency {
  /** `undefined` where nothing names it. */
  key: Key | undefined
  /** Whether the argument has a default, which serves when nothing provides the key. */
  optional: boolean
}

/** What compilers emit for interfaces, unions and primitives, none of which names a service. */
const VAGUE: readonly unknown[] = [Object, String, Number, Boolean, BigInt, Symbol, Function, Array, Promise]

/** A constructor's arguments: from `inject`, else `@Inject`, else emitted metadata. */
export function constructorDependencies(type: Class, inject?: readonly Key[]): Dependency[] {
  const listed = inject ?? injectables.own(type).find(({ data }) => data.inject)?.data.inject
  const marked = injectionPoints.own(type).filter(({ kind }) => kind === 'constructor argument')
  const emitted = emittedTypes(type)
  const parent = lineageOf(type)[1]
  if (
    listed === undefined &&
    marked.length === 0 &&
    parent !== undefined &&
    inheritsConstructor(type, parent)
  ) {
    if (emitted === undefined) return constructorDependencies(parent)
    // For `constructor(...args) { super(...args) }` compilers emit one vague type. It can be called with nothing.
    if (
      emitted.length === 1 &&
      VAGUE.includes(emitted[0]) &&
      /\bconstructor\s*\(\s*\.\.\./.test(sourceOf(type))
    )
      return constructorDependencies(parent).map(({ key }) => ({ key, optional: true }))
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

const sourceOf = (type: Class): string => Function.prototype.toString.call(type)

/**
 * A class with no constructor and one whose constructor takes nothing both have a `length` of 0;
 * only the source tells them apart. Bases such as `EventEmitter`, which are not written as classes,
 * take no services.
 */
function inheritsConstructor(type: Class, parent: Class): boolean {
  return (
    type.length === 0 &&
    sourceOf(parent).startsWith('class') &&
    !/\bsuper\s*\((?!\s*\.\.\.)/.test(sourceOf(type))
  )
}

export interface InjectedField {
  key: Key
  assign: (instance: object, value: unknown) => void
}

/** Fields with `@Inject`, inherited ones first, so that a subclass has the last word. */
export function injectedFields(type: Class): InjectedField[] {
  return lineageOf(type)
    .reverse()
    .flatMap((each) => injectionPoints.own(each))
    .flatMap(({ data: key, assign }) => (assign === undefined ? [] : [{ key, assign }]))
}
