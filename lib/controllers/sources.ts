import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { IrisError } from '../core/errors.js'
import type { RequestPart } from '../http/route-schemas.js'
import { Annotations, siteOf } from '../injection/annotations.js'
import type { Key } from '../injection/token.js'
import type { AnySchema } from '../schemas/dialects/index.js'
import type { ArgumentCheck } from './checks.js'

/** Stops the start, naming the method. */
export type Fail = (code: `IRIS_${string}`, problem: string) => never

export function failIn(place: string): Fail {
  return (code, problem) => {
    throw new IrisError(code, `${place}: ${problem}`)
  }
}

export interface PartSource {
  kind: 'part'
  part: RequestPart
  /** One field of the part, or `undefined` for the whole. */
  name: string | undefined
  schema: AnySchema
  /** Set for a field that was given no schema. */
  isText?: boolean
}

/** Where an argument's value comes from. */
export type Source =
  | PartSource
  | { kind: 'input'; schema: AnySchema }
  /** With `isList`, the argument gets the segments of a `path` parameter. */
  | { kind: 'param'; text: string; isList?: boolean }
  | { kind: 'request' | 'reply' }
  | { kind: 'inject'; key: Key }
  /** Only an `EndpointKind` can fill this one. `misplaced` says what is wrong on an ordinary route. */
  | { kind: 'channel'; misplaced: string; options: object }
  | {
      kind: 'custom'
      read: (request: FastifyRequest, reply: FastifyReply) => unknown
      /** Set by `createArgument`: the function is the app's, so nothing is known of what it reads. */
      isOpaque?: boolean
      /** Set by `Parts()`, which reads the body itself. */
      streamsBody?: boolean
      /** Throws at start-up if the route's scope lacks what `read` needs. */
      check?: (scope: FastifyInstance, place: string) => void
    }

declare const valueType: unique symbol

/** A source of an argument. It is a parameter decorator, and a value for `@Args` and `args`. */
export interface Argument<Value = unknown> {
  <Target extends object, Name extends string | symbol, Index extends number>(
    target: Target & ArgumentCheck<Target, Name, Index, Value>,
    method: Name,
    index: Index,
  ): void
  /** For the compiler only. */
  readonly [valueType]: Value
}

export type AnyArgument = Pick<Argument, typeof valueType>

export type ValuesOf<List> = {
  -readonly [Index in keyof List]: (List[Index] & AnyArgument)[typeof valueType]
}

/** On an argument, that one's source. On a method, the list that follows the path's parameters. */
export const argumentSources = new Annotations<readonly Source[]>()

const sources = new WeakMap<object, Source>()

export function defineArgument<Value>(
  name: string,
  source: Source,
  decorate = (...args: unknown[]): void => argumentSources.add(siteOf(name, args, ['argument']), [source]),
): Argument<Value> {
  sources.set(decorate, source)
  return decorate as Argument<Value>
}

export function sourcesIn(list: unknown, place: string): Source[] {
  const found = Array.isArray(list) ? list.map((item) => sources.get(item as object)) : [undefined]
  if (found.every((source) => source !== undefined)) return found
  throw new IrisError(
    'IRIS_ARGUMENT',
    `${place} must list sources, such as Body(schema) or Req(), with their parentheses.`,
  )
}
