// Which argument of a method has which source. Without type metadata, `length` is all that shows how many
// there are, and it leaves out every argument from the first default on, and all behind a wrapper's `(...args)`.
import { isAsyncFunction } from 'node:util/types'
import { isThenable } from '../core/helpers.js'
import { emittedTypes, lineageOf } from '../injection/annotations.js'
import type { Class } from '../injection/token.js'
import { isOptional } from '../schemas/dialects/index.js'
import { argumentSources, type Fail, type Source } from './sources.js'

/** What is known at run time of how a method was written. */
export interface Signature {
  length: number
  /** A class for each argument, if the compiler emitted types. */
  emitted: readonly unknown[] | undefined
  /** Whether another function has taken the method's place, such as a decorator's `(...args)`. */
  isWrapped: boolean
  /** By position, up to the last decorated argument. A list of `@Args` has no gaps. */
  sources: readonly (Source | undefined)[]
  isList: boolean
}

/** What a method's path has for the arguments without a source. */
export interface PathOffer {
  /** How many parameters no `Param` names. */
  count: number
  /** For a name that ends in `By`, which takes all the arguments left: how many more templates `by` has. */
  spare: number | undefined
  /** Whether the method's own name or path has one that no source can read, so that an argument must take it. */
  needsArgument: boolean
  /** Whether the sources name every parameter, in a `Param` or a schema. */
  isAllNamed: boolean
  /** Whether the first of them is the prefix's, and so comes before the method's own. */
  startsInPrefix: boolean
}

export function signatureOf(type: Class, member: string | symbol, fail: Fail): Signature {
  const sites = argumentSources.nearest(type, member)
  const list = sites.find(({ kind }) => kind === 'method')?.data
  if (list !== undefined && sites.length > 1)
    fail('IRIS_ARGUMENT', 'its sources are given twice. Use decorated arguments or one list.')
  const decorated: Source[] = []
  for (const { index, data } of list === undefined ? sites : []) {
    if (index! in decorated) fail('IRIS_ARGUMENT', `argument ${index! + 1} has two sources. Keep one.`)
    decorated[index!] = data[0]!
  }

  // An override keeps the arguments of the method that declares their sources, or else of the nearest that has any.
  const lineage = lineageOf(type)
  const declaring = lineage.findIndex((each) => argumentSources.own(each, member).length > 0)
  const versions = lineage
    .slice(Math.max(declaring, 0))
    .filter((each) => Object.hasOwn(each.prototype as object, member))
    .map((each) => ({
      method: Reflect.get(each.prototype as object, member) as () => unknown,
      emitted: emittedTypes(each, member),
    }))
  const { method, emitted } = versions.find((each) => each.method.length > 0 || each.emitted) ?? versions[0]!
  // A method has its key as its name, which a minifier must keep. A wrapper is a `function`, since it needs `this`.
  const isWrapped = method.name !== member && ('prototype' in method || isAsyncFunction(method))
  if (list === undefined) refuseLostSources(lineage[declaring + 1], member, decorated, method.length, fail)
  else if (
    emitted?.length === method.length &&
    list.length > method.length &&
    list.some(({ kind }) => kind === 'param')
  )
    fail(
      'IRIS_ARGUMENT',
      `it lists ${list.length} sources, and has fewer arguments. Give each source an argument.`,
    )
  const sources = list ?? [...decorated]
  return { length: method.length, emitted, isWrapped, sources, isList: list !== undefined }
}

/** An override with sources of its own inherits none, so an argument that had one would get a path parameter. */
function refuseLostSources(
  parent: Class | undefined,
  member: string | symbol,
  own: readonly Source[],
  length: number,
  fail: Fail,
): void {
  if (parent === undefined || own.length === 0) return
  const count = Math.max(length, own.length)
  const gaps = [...Array(count).keys()].filter((index) => !(index in own))
  const lost = argumentSources.nearest(parent, member).flatMap(({ index, data }) =>
    // A list is for the last arguments.
    gaps.filter((gap) => (index === undefined ? gap >= count - data.length : gap === index)),
  )
  if (lost.length === 0) return
  fail(
    'IRIS_ARGUMENT',
    `argument ${Math.min(...lost) + 1} has a source in ${parent.name}, and none here. An override that gives one source gives them all, so repeat it.`,
  )
}

const NOT_TEXT: readonly unknown[] = [Number, Boolean, BigInt, Date, Array]

/** Stops the start if a field with no schema goes to an argument that takes no text. Not every toolchain checks types. */
export function checkText({ emitted }: Signature, index: number, field: string, fail: Fail): void {
  const type = emitted?.[index]
  if (!NOT_TEXT.includes(type)) return
  fail(
    'IRIS_ARGUMENT',
    `argument ${index + 1} is of type ${(type as Class).name}, but '${field}' has no schema, and so gives text. ` +
      'Put a schema after its name, such as Type.Integer() for a number.',
  )
}

/** How many arguments a method is known to have without type metadata. */
export function shownBy({ length, sources }: Signature): number {
  return Math.max(length, sources.length)
}

/** A source for each argument, or a gap where it takes a path parameter. `undefined` if they cannot be counted. */
export function arrange(signature: Signature, offer: PathOffer): (Source | undefined)[] | undefined {
  const { sources, isList } = signature
  const count = isList ? countListed(signature, offer) : countDecorated(signature, offer)
  if (count === undefined) return undefined
  const gaps = new Array<undefined>(Math.max(count - sources.length, 0)).fill(undefined)
  return isList ? [...gaps, ...sources] : [...sources, ...gaps]
}

function countDecorated(signature: Signature, offer: PathOffer): number | undefined {
  const { length, emitted, isWrapped, sources } = signature
  const decorated = sources.filter((source) => source !== undefined).length
  const shown = shownBy(signature)
  if (emitted !== undefined) {
    if (isWrapped && offer.spare !== undefined) return emitted.length
    // An argument with a default, for which the path has nothing left, keeps that default.
    const count = Math.min(emitted.length, Math.max(shown, decorated + offer.count))
    const hasSpare = count < decorated + offer.count + (offer.spare ?? 0)
    return count < emitted.length && hasSpare ? undefined : count
  }
  if (shown > decorated) return shown
  // No argument shows for the path, so the first hidden one might get a parameter that it was not written for.
  if (offer.needsArgument && offer.startsInPrefix) return undefined
  if (isWrapped && length === 0 && offer.count + (offer.spare ?? 0) > 1)
    return offer.isAllNamed ? decorated : undefined
  // After a decorated argument, a hidden one gets only a lone parameter, which cannot be taken for another.
  return decorated > 0 && offer.count > 1 ? decorated : decorated + offer.count
}

/** Some of the path's parameters come before the listed sources. Without emitted types, exactly one number must fit. */
function countListed(signature: Signature, offer: PathOffer): number | undefined {
  const { length, emitted, isWrapped, sources } = signature
  if (emitted !== undefined) return emitted.length
  const most = offer.count + (offer.spare ?? 0)
  const before = Math.max(length - sources.length, 0)
  if (before >= most) return before + sources.length
  if (before === 0 && offer.needsArgument) return undefined
  if (length === 0) return isWrapped ? undefined : sources.length
  // If one more parameter came before the list, the arguments of these sources would all have defaults.
  const last = sources.slice(length - before - 1)
  return last.every((source) => allowsDefault(source!)) ? undefined : before + sources.length
}

/** Whether a request may leave the value out, so that its argument has use for a default. */
function allowsDefault(source: Source): boolean {
  if (source.kind !== 'part') return source.kind === 'custom'
  if (source.name === undefined && source.part !== 'body') return false
  // Only its library knows whether a Standard Schema takes `undefined`.
  const { '~standard': standard } = source.schema as { '~standard'?: { validate(value: unknown): unknown } }
  if (standard === undefined) return isOptional(source.schema)
  const outcome = standard.validate(undefined) as { issues?: unknown }
  return isThenable(outcome) || outcome.issues === undefined
}
