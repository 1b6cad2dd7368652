import { isAsyncFunction } from 'node:util/types'
import { IrisError } from '../core/errors.js'
import { isThenable } from '../core/helpers.js'
import { emittedTypes, lineageOf } from '../injection/annotations.js'
import type { Class } from '../injection/token.js'
import { isOptional } from '../schemas/dialects/index.js'
import { argumentSources, type Source } from './sources.js'

/** One argument of a method. With no source, it takes a path parameter. */
export interface Slot {
  source: Source | undefined
  /** Its class, where the compiler emitted that. */
  emitted: unknown
  /** False for a value that is passed in case the method has an argument which `length` leaves out. */
  isCounted: boolean
}

/** Stops the start, naming the method. */
export type Fail = (code: `IRIS_${string}`, problem: string) => never

export function failIn(place: string): Fail {
  return (code, problem) => {
    throw new IrisError(code, `${place}: ${problem}`)
  }
}

/** What a method's path has for the arguments without a source. */
export interface PathOffer {
  /** How many parameters no `Param` names. */
  count: number
  /** Whether one that the method's own name or path spells has no source at all, and so needs an argument. */
  needsArgument: boolean
  /** Whether the first of them is the prefix's, and so comes before the method's own. */
  startsInPrefix: boolean
  /** For a name that ends in `By`, which takes all the arguments left: how many more templates `by` has. */
  spare: number | undefined
  /** `Param('tenant'), Param('id')`, for the messages. */
  naming: string
}

/** What is known at run time of how a method was written. */
interface Signature {
  /** How many arguments come before the first with a default. */
  length: number
  /** A class for each argument, if the compiler emitted types. */
  emitted: readonly unknown[] | undefined
  /** Whether another function has taken its place, such as a decorator's `(...args)`. */
  isWrapped: boolean
}

/** An override keeps the arguments of the method that declares their sources, or else of the nearest that has any. */
function signatureOf(type: Class, member: string | symbol): Signature {
  const declaring = argumentSources.inherited(type, member).findIndex((sites) => sites.length > 0)
  const signatures = lineageOf(type)
    .slice(Math.max(declaring, 0))
    .filter((each) => Object.hasOwn(each.prototype as object, member))
    .map((each): Signature => {
      const method = Reflect.get(each.prototype as object, member) as () => unknown
      // A method has its key as its name, which a minifier must keep. A wrapper is a `function`, since it needs `this`.
      const isWrapped = method.name !== member && ('prototype' in method || isAsyncFunction(method))
      return { length: method.length, emitted: emittedTypes(each, member), isWrapped }
    })
  return signatures.find(({ length, emitted }) => length > 0 || emitted !== undefined) ?? signatures[0]!
}

/** A method's arguments, from its decorated arguments or its list of sources. */
export function slotsOf(
  type: Class,
  member: string | symbol,
  offerFor: (sources: readonly Source[]) => PathOffer,
  fail: Fail,
): Slot[] {
  const signature = signatureOf(type, member)
  const { length, emitted, isWrapped } = signature
  const sites = argumentSources.nearest(type, member)
  const list = sites.find(({ kind }) => kind === 'method')?.data
  const offer = offerFor(sites.flatMap(({ data }) => data))
  const sources: (Source | undefined)[] = []
  const slots = (counted: number): Slot[] =>
    Array.from(sources, (source, index) => ({
      source,
      emitted: emitted?.[index],
      isCounted: index < counted,
    }))

  if (list !== undefined) {
    if (sites.length > 1)
      fail('IRIS_ARGUMENT', 'its sources are given twice. Use decorated arguments or one list.')
    sources.length = countBefore(list, signature, offer, fail)
    sources.push(...list)
    return slots(sources.length)
  }

  for (const { index, data } of sites) {
    if (sources[index!] !== undefined)
      fail('IRIS_ARGUMENT', `argument ${index! + 1} has two sources. Keep one.`)
    sources[index!] = data[0]
  }
  const withAll = sites.length + offer.count
  if (emitted !== undefined) {
    const most = isWrapped && offer.spare !== undefined ? emitted.length : Math.max(length, withAll)
    sources.length = Math.max(sources.length, Math.min(emitted.length, most))
    return slots(sources.length)
  }
  const counted = Math.max(sources.length, length)
  if (counted === 0 && isWrapped && offer.count + (offer.spare ?? 0) > 1) refuseWrapped(offer, fail)
  if (counted === sites.length && !sources.some((source) => source?.kind === 'request'))
    refuseUncounted(offer, fail)
  sources.length = counted > sites.length ? counted : withAll
  return slots(counted)
}

/** How many arguments come before the listed sources. Without emitted types, exactly one number must fit. */
function countBefore(list: readonly Source[], signature: Signature, offer: PathOffer, fail: Fail): number {
  const { length, emitted, isWrapped } = signature
  const { count, needsArgument, spare = 0, naming } = offer
  if ((emitted?.length ?? length) === 0) {
    const isSure = count === 0 || (count === 1 && needsArgument && spare <= 0)
    if (isWrapped && emitted === undefined && !isSure) refuseWrapped(offer, fail)
    if (emitted === undefined) refuseUncounted(offer, fail)
    return needsArgument ? count : 0
  }

  const least = Math.max((emitted?.length ?? length) - list.length, 0)
  const most = emitted === undefined ? Math.max(least, Math.min(count, length)) : least
  const [fitting, another] = Array.from({ length: most - least + 1 }, (_, index) => least + index).filter(
    (before) =>
      (before > 0 || !needsArgument) &&
      // The arguments that `length` leaves out have defaults.
      (emitted !== undefined || count === 0 || list.slice(length - before).every(mayBeAbsent)),
  )
  if (fitting === undefined) {
    fail(
      'IRIS_ARGUMENT',
      `the listed sources follow the path's parameters, so it needs ${count + list.length} arguments, not ${emitted?.length ?? length}.`,
    )
  }
  if (another === undefined) return fitting
  return fail(
    'IRIS_ARGUMENT',
    `it may take ${fitting} or ${another} path parameters before the listed sources, since an argument with a default ` +
      `cannot be counted. Take every parameter, and begin the list with ${naming}.`,
  )
}

function refuseWrapped({ spare = 0, naming }: PathOffer, fail: Fail): never {
  return fail(
    spare > 0 ? 'IRIS_BY_UNKNOWN' : 'IRIS_ARGUMENT',
    'a decorator has wrapped it in (...args), so its arguments cannot be counted. ' +
      `Name each path parameter, first among its sources: @Args(${naming}).`,
  )
}

/** Refuses a method that shows no argument for its own parameter, where one with a default would get the prefix's. */
function refuseUncounted({ needsArgument, startsInPrefix, naming }: PathOffer, fail: Fail): void {
  if (!needsArgument || !startsInPrefix) return
  fail(
    'IRIS_ARGUMENT',
    "an argument with a default cannot be counted, and the first would get the prefix's parameter. " +
      `Take all the path's parameters with no default, or name those that it wants, out of ${naming}.`,
  )
}

/** Whether a source may give nothing, so that its argument has use for a default. */
function mayBeAbsent(source: Source): boolean {
  if (source.kind !== 'part') return source.kind === 'custom'
  if ((source.name === undefined && source.part !== 'body') || !isOptional(source.schema)) return false
  // Only its library knows whether a Standard Schema takes `undefined`.
  const { '~standard': standard } = source.schema as { '~standard'?: { validate(value: unknown): unknown } }
  const outcome = standard?.validate(undefined) as { issues?: unknown } | undefined
  return isThenable(outcome) || outcome?.issues === undefined
}
