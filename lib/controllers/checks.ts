// What the compiler checks of a controller. Each check is `unknown` where all is well. Otherwise it is
// a type that the decorator's target cannot have, whose key the compiler prints as the reason.

import type { Unchecked } from '../core/helpers.js'
import type { PathValues, TemplateValue } from '../paths/value-types.js'
import type { carried, Result } from '../results/send.js'
import type { Mismatch, Writable } from './mismatch.js'

export type AnyMethod = (...args: Unchecked[]) => unknown

/** The compiler prints `Details` too, so it can hold the types that differ. */
export type Require<Holds, Reason extends string, Details = never> = Holds extends true
  ? unknown
  : Record<Reason, Details>

declare const stated: unique symbol

/** The type of an argument whose own `@Param` says what it is, whatever `by` or the path's order say. */
export type Stated<Value> = Value & { readonly [stated]?: true }

type IsAny<Type> = 0 extends 1 & Type ? true : false
type IsStated<Type> = IsAny<Type> extends true ? false : typeof stated extends keyof Type ? true : false
type IsScalar<Type> = [NonNullable<Type>] extends [string | number | boolean | bigint | Date] ? true : false

/**
 * Whether the path's values find arguments that accept them, in order. Types do not show which
 * arguments are decorated, so one that does not fit is passed over. That is a mistake only if it is
 * a scalar and the value finds no other.
 */
type TakesPath<Values, Args extends unknown[], PassedScalar = false> = Values extends [
  infer Value,
  ...infer Later,
]
  ? Args extends [infer Arg, ...infer Rest]
    ? IsStated<Arg> extends true
      ? true
      : [Value] extends [Arg]
        ? TakesPath<Later, Rest>
        : TakesPath<Values, Rest, PassedScalar extends true ? true : IsScalar<Arg>>
    : PassedScalar extends true
      ? false
      : true
  : true

type PathCheck<Path extends string, Method extends AnyMethod> = Require<
  TakesPath<PathValues<Path>, Required<Parameters<Method>>>,
  `The arguments do not fit the parameters of ${Path}`,
  { pathGives: PathValues<Path>; argumentsAre: Parameters<Method> }
>

type Verb =
  'Get' | 'Post' | 'Put' | 'Patch' | 'Delete' | 'Head' | 'Options' | 'Trace' | 'Connect' | 'Any' | 'All'

type StartsWord<Text> = Text extends `${infer First}${string}`
  ? First extends Lowercase<First>
    ? false
    : true
  : true

type Shift<List> = List extends readonly [unknown, ...infer Rest] ? Rest : []

/** A value for each `By` of a name. */
type ByValues<Name, By extends readonly unknown[]> = Name extends `${string}By${infer Rest}`
  ? StartsWord<Rest> extends true
    ? [Rest extends `Wildcard${string}` ? string : TemplateValue<By[0]>, ...ByValues<Rest, Shift<By>>]
    : ByValues<Rest, By>
  : []

type Mismatches<Instance, Prefix extends string, By extends readonly unknown[]> = {
  [Name in keyof Instance & `${Verb}${string}`]: Name extends `${Verb}${infer Rest}`
    ? [StartsWord<Rest>, Instance[Name]] extends [true, (...args: infer Args) => unknown]
      ? TakesPath<[...PathValues<Prefix>, ...ByValues<Rest, By>], Required<Args>> extends true
        ? never
        : Name
      : never
    : never
}[keyof Instance & `${Verb}${string}`]

export type ByCheck<Instance, Prefix extends string, By> = Record<
  `The arguments of ${Mismatches<Instance, Prefix, By extends readonly unknown[] ? By : [By]>} do not fit the path. If its own @Param differs from 'by', give it the type Param<T>`,
  never
>

export type ArgumentCheck<Target, Name, Index, Value> = Name extends keyof Target
  ? Target[Name] extends (...args: infer Args) => unknown
    ? Require<
        [Value] extends [Args[Index & keyof Args]] ? true : false,
        "The argument's type does not fit its source",
        { sourceGives: Value; argumentIs: Args[Index & keyof Args] }
      >
    : unknown
  : unknown

/** The last `Count` arguments, or all if there are fewer. */
type LastArgs<
  Args extends unknown[],
  Count,
  Rest extends unknown[] = Args,
> = Required<Rest>['length'] extends Count
  ? Rest
  : number extends Rest['length']
    ? Unchecked[]
    : Rest extends []
      ? [...Args, ...unknown[]]
      : Rest extends [unknown?, ...infer Later]
        ? LastArgs<Args, Count, Later>
        : never

type TakesList<Values extends unknown[], Args extends unknown[]> =
  Values extends LastArgs<Args, Values['length']> ? true : false

type ListCheck<Values extends unknown[], Method extends AnyMethod> = Require<
  TakesList<Values, Parameters<Method>>,
  'The last arguments do not fit the listed sources',
  { sourcesGive: Values; argumentsAre: Parameters<Method> }
>

type ListMismatches<Instance, Lists> = {
  [Name in keyof Lists & string]: Name extends keyof Instance
    ? [Instance[Name], Lists[Name]] extends [(...args: infer Args) => unknown, infer Values extends unknown[]]
      ? TakesList<Values, Args> extends true
        ? never
        : Name
      : Name
    : Name
}[keyof Lists & string]

export type ListsCheck<Instance, Lists> = string extends keyof Lists
  ? unknown
  : Record<`${ListMismatches<Instance, Lists>} is no method whose last arguments fit its 'args'`, never>

/** What a method may return under any schema. */
type Answer = Result | Error | boolean | null | undefined | void

/** Never `never`, since a record with no keys would let every method pass. */
type ResultReason<Places> = [Places] extends [never]
  ? 'The result does not fit the schema'
  : `The result does not fit the schema: ${Places & string}`

type ResultOf<Method extends AnyMethod> = Awaited<ReturnType<Method>>

/** What the results of `json()`, `response()` and `events()` among these will send. */
type Carried<Given> = Given extends unknown
  ? typeof carried extends keyof Given
    ? NonNullable<Given[typeof carried]>
    : never
  : never

/** `unknown` and `any` say nothing, so they are left to the check at run time. */
type Known<Data> = unknown extends Data ? never : Data

/** The data of an event. Text may stand beside it, and so may a topic's gap. */
type EventData<Item> = Item extends { event: 'gap' }
  ? never
  : Item extends { data?: infer Data }
    ? Exclude<Known<Data>, string | undefined>
    : never

/** The data that results send with a status. One that sets no status has that of a success. */
type DataFor<Sent, Status extends number> = Sent extends { data: infer Data; status: infer Own }
  ? [Own] extends [Status | (`${Status}` extends `2${string}` ? undefined : never)]
    ? Known<Data>
    : never
  : [Sent, Status] extends [{ item: infer Item }, 200]
    ? EventData<Item>
    : never

type Fits<Given, Value> = [Given] extends [Writable<Value>]
  ? unknown
  : Record<ResultReason<Mismatch<Given, Value, 'result'>>, never>

/** `Value` is what the method itself returns, and `Sent` what the response holds. They differ under `from`. */
type ReturnsCheck<Value, Status extends number, Method extends AnyMethod, Sent = Value> =
  unknown extends ResultOf<Method>
    ? unknown
    : (`${Status}` extends `2${string}` ? Fits<Exclude<ResultOf<Method>, Answer>, Value> : unknown) &
        Fits<DataFor<Carried<ResultOf<Method>>, Status>, Sent>

type NameOfEvent<Item> = Item extends { event: infer Name extends string }
  ? Name
  : Item extends { event?: infer Name extends string }
    ? string extends Name
      ? string
      : Name | 'message'
    : 'message'

/** The places where an item does not fit the declared events. One whose name is any string may be any of them. */
type EventMismatch<Item, Events> = Item extends string
  ? EventMismatch<{ event: 'message'; data: Item }, Events>
  : Item extends { event: string } | { data: unknown }
    ? DataMismatch<
        'event' extends keyof Item ? NameOfEvent<Item> : 'message',
        'data' extends keyof Item ? Known<Item['data']> : undefined,
        Events
      >
    : never

type DataMismatch<Name extends string, Data, Events> = string extends Name
  ? Mismatch<Data, Events[keyof Events], 'data'>
  : Name extends keyof Events
    ? Mismatch<Data, Events[Name], `${Name}.data`>
    : Name extends 'gap'
      ? never
      : `'${Name}' is not declared`

type EventFaults<Given, Events> =
  | ([Exclude<Given, Answer>] extends [never] ? never : 'it must be that of events()')
  | (Carried<Given> extends infer Sent
      ? Sent extends { item: infer Item }
        ? EventMismatch<Item, Events>
        : never
      : never)

type EventsCheck<Events, Method extends AnyMethod> =
  unknown extends ResultOf<Method>
    ? unknown
    : Record<`The result does not fit the events: ${EventFaults<ResultOf<Method>, Events>}`, never>

type CheckOf<Checked, Method extends AnyMethod> = Checked extends { path: string }
  ? PathCheck<Checked['path'], Method>
  : Checked extends { values: unknown[] }
    ? ListCheck<Checked['values'], Method>
    : Checked extends { value: unknown; status: number; sent: unknown }
      ? ReturnsCheck<Checked['value'], Checked['status'], Method, Checked['sent']>
      : Checked extends { events: unknown }
        ? EventsCheck<Checked['events'], Method>
        : Checked extends { all: unknown }
          ? AllChecks<Checked['all'], Method>
          : unknown

/** The intersection of the checks of a union. It is slow to work out, so only `combine` asks for it. */
type AllChecks<Checked, Method extends AnyMethod> = (
  Checked extends unknown ? (check: CheckOf<Checked, Method>) => void : never
) extends (check: infer All) => void
  ? All
  : never

/** For the compiler only: the key of what a decorator checks, by which `combine` checks the same. */
export declare const checked: unique symbol

/** A decorator for a method, in either dialect, which the compiler checks against `Checked`. */
export interface CheckedDecorator<Checked> {
  <Method extends AnyMethod>(
    method: Method & CheckOf<Checked, Method>,
    context: ClassMethodDecoratorContext,
  ): void
  <Method extends AnyMethod>(
    prototype: object,
    name: string | symbol,
    descriptor: TypedPropertyDescriptor<Method> & CheckOf<Checked, Method>,
  ): void
  readonly [checked]?: Checked
}
