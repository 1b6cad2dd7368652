import type { FastifyReply, FastifyRequest } from 'fastify'
import { IrisError } from '../core/errors.js'
import type { RequestPart } from '../http/route-schemas.js'
import { siteOf } from '../injection/annotations.js'
import { injectionPoints } from '../injection/injectable.js'
import { isKey, type Key } from '../injection/token.js'
import type { TemplateValue } from '../paths/value-types.js'
import {
  optionalText,
  type AnySchema,
  type Infer,
  type InferOwn,
  type ObjectSchema,
  type OptionalSchema,
  type OwnSchema,
} from '../schemas/dialects/index.js'
import type { Require, Stated } from './checks.js'
import { argumentSources, defineArgument, type Argument } from './sources.js'

type Absent<Schema> = Schema extends OptionalSchema ? undefined : never

/** A part of the request as a whole, or one field of it. With no schema, the field is optional text. */
export interface FieldSource {
  <Schema extends OwnSchema>(schema: Schema): Argument<InferOwn<Schema>>
  <const Schema extends AnySchema>(schema: Schema): Argument<Infer<Schema>>
  (name: string): Argument<string | undefined>
  <Schema extends OwnSchema>(name: string, schema: Schema): Argument<InferOwn<Schema> | Absent<Schema>>
  <const Schema extends AnySchema>(name: string, schema: Schema): Argument<Infer<Schema> | Absent<Schema>>
}

function fieldSource(decorator: string, part: RequestPart): FieldSource {
  return (first: string | AnySchema, schema?: AnySchema) =>
    defineArgument<never>(
      decorator,
      typeof first === 'string'
        ? { kind: 'part', part, name: first, schema: schema ?? optionalText(), isText: schema === undefined }
        : { kind: 'part', part, name: undefined, schema: first },
    )
}

/**
 * The body, in any format that the route accepts. Under `Type.Optional` it may be absent.
 *
 * @example
 * Post(@Body(NewMovie) movie: Static<typeof NewMovie>) { ... }
 */
export function Body<Schema extends OwnSchema>(schema: Schema): Argument<InferOwn<Schema> | Absent<Schema>>
/** The same, with a schema of any other library. */
export function Body<const Schema extends AnySchema>(schema: Schema): Argument<Infer<Schema> | Absent<Schema>>
export function Body(schema: AnySchema): Argument {
  return defineArgument('Body', { kind: 'part', part: 'body', name: undefined, schema })
}

/**
 * The query, or one key of it.
 *
 * @example
 * Get(@Query('page', Type.Integer({ default: 1 })) page: number) { ... }
 */
export const Query: FieldSource = fieldSource('Query', 'querystring')

/** The headers that a schema names, or one header. Letter case does not matter. */
export const Header: FieldSource = fieldSource('Header', 'headers')

/** The cookies that a schema names, or one cookie. */
export const Cookie: FieldSource = fieldSource('Cookie', 'cookies')

/** The path's parameters as one object. */
export function Params<Schema extends OwnSchema>(schema: Schema): Argument<InferOwn<Schema>>
/** The same, with a schema of any other library. */
export function Params<const Schema extends AnySchema>(schema: Schema): Argument<Infer<Schema>>
export function Params(schema: AnySchema): Argument {
  return defineArgument('Params', { kind: 'part', part: 'params', name: undefined, schema })
}

/**
 * One object from several parts of the request. Each field says where it is from with `in`: `'path'`,
 * `'query'`, `'header'`, `'cookie'` or `'body'`. With `name`, it has another name there.
 *
 * @example
 * const Search = Type.Object({
 *   text: Type.String({ in: 'query' }),
 *   tenant: Type.String({ in: 'header', name: 'x-tenant' }),
 * })
 */
export function Input<Schema extends OwnSchema & ObjectSchema>(schema: Schema): Argument<InferOwn<Schema>>
/** The same, with a schema of any other library. */
export function Input<const Schema extends ObjectSchema>(schema: Schema): Argument<Infer<Schema>>
export function Input(schema: AnySchema): Argument {
  return defineArgument('Input', { kind: 'input', schema })
}

/**
 * A path parameter: a template for a `By`, such as `'{id:int min(1)}'`, or a name.
 *
 * @example
 * GetBy(@Param('{id:int}') id: number) { ... }
 */
export function Param<const Text extends string>(text: Text): Argument<TemplateValue<Text>> {
  return defineArgument('Param', { kind: 'param', text })
}

/**
 * The type for an argument whose own `@Param` differs from the controller's `by`. It is `Value` in
 * every other way.
 *
 * @example
 * GetNamedBy(@Param('{name}') name: Param<string>) { ... }
 */
export type Param<Value> = Stated<Value>

/** Fastify's request. */
export function Req(): Argument<FastifyRequest> {
  return defineArgument('Req', { kind: 'request' })
}

/** Fastify's reply. A method that will send it later, from a callback, must return it. */
export function Res(): Argument<FastifyReply> {
  return defineArgument('Res', { kind: 'reply' })
}

type Fits<Value, Field> = Require<
  [Value] extends [Field] ? true : false,
  "The type does not fit the token's",
  { tokenGives: Value; typeIs: Field }
>

/** The places where a service can be injected. */
export interface Injection<Value> extends Argument<Value> {
  <Target extends abstract new (...args: never[]) => unknown, Index extends number>(
    target: Target & Fits<Value, ConstructorParameters<Target>[Index]>,
    method: undefined,
    index: Index,
  ): void
  <Target extends object, Name extends string | symbol>(
    target: Target & (Name extends keyof Target ? Fits<Value, Target[Name]> : unknown),
    field: Name,
  ): void
  <This, Field>(
    target: unknown,
    context: (ClassFieldDecoratorContext<This, Field> | ClassAccessorDecoratorContext<This, Field>) &
      Fits<Value, Field>,
  ): void
}

/**
 * A service, for an argument of a constructor or a route, or for a field. A field is set after the
 * constructor and before `onInit`.
 *
 * @example
 * constructor(@Inject(DATABASE_URL) private readonly url: string) {}
 */
export function Inject<Value>(key: Key<Value>): Injection<Value> {
  if (!isKey(key)) {
    throw new IrisError(
      'IRIS_INJECT_UNKNOWN',
      '@Inject takes a class or a token. If it is undefined, an import may be circular.',
    )
  }
  const source = { kind: 'inject', key } as const
  const argument = defineArgument<Value>('Inject', source, (...args) => {
    const site = siteOf('Inject', args, ['argument', 'constructor argument', 'field'])
    if (site.kind === 'argument') argumentSources.add(site, [source])
    else injectionPoints.add(site, key)
  })
  return argument as Injection<Value>
}

/**
 * Makes a source of your own. `read` runs after validation and may be async; what the source is called
 * with follows `request` and `reply`. If it throws or replies, the method does not run.
 *
 * @example
 * const Address = createArgument((request) => request.ip)
 * // Get(@Address() address: string) { ... }
 */
export function createArgument<Value, Options extends unknown[] = []>(
  read: (request: FastifyRequest, reply: FastifyReply, ...options: Options) => Value,
): (...options: Options) => Argument<Awaited<Value>> {
  if (typeof read !== 'function') throw new IrisError('IRIS_ARGUMENT', 'createArgument takes a function.')
  return (...options) =>
    defineArgument('createArgument', {
      kind: 'custom',
      isOpaque: true,
      read: options.length === 0 ? (read as never) : (request, reply) => read(request, reply, ...options),
    })
}
