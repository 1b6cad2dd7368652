// How each library spells the constructs. A list holds several spellings, and a library may lack a construct.
import { Type as Box } from '@sinclair/typebox'
import { toStandardJsonSchema } from '@valibot/to-json-schema'
import { scope, type } from 'arktype'
import { Effect, Schema as S, SchemaTransformation, Struct } from 'effect'
import Type from 'typebox'
import * as v from 'valibot'
import { z } from 'zod'
import { TIME } from './constructs.js'

/** Leaves that their library itself treats otherwise inside a union or a tuple, and which are therefore tested alone. */
export const ALONE = new Set()
const alone = (schema) => (ALONE.add(schema), schema)

let count = 0
const newName = () => `Named${++count}`
const isEven = (n) => n % 2 === 0
const [toCents, toEuros] = [(euros) => euros * 100, (cents) => cents / 100]
const PATTERN = '^[a-z]+-\\d+$'

function typeBox(T, { codec, withOptions, ...own }) {
  const [text, b] = [T.String(), T.Integer()]
  const named = (schema) => withOptions(schema, { $id: newName() })
  const tagged = (a) =>
    T.Union([T.Object({ kind: T.Literal('x'), a }), T.Object({ kind: T.Literal('y'), b })])
  return {
    string: text,
    integer: b,
    number: T.Number(),
    boolean: T.Boolean(),
    null: T.Null(),
    literal: T.Literal('a'),
    numberLiteral: T.Literal(7),
    trueLiteral: T.Literal(true),
    enum: [T.Enum({ A: 'a', B: 'b' }), T.KeyOf(T.Object({ a: b, b }))],
    numberEnum: T.Enum({ A: 1, B: 2 }),
    mixedEnum: T.Union([T.Literal('a'), T.Literal(1)]),
    email: T.String({ format: 'email' }),
    uuid: T.String({ format: 'uuid' }),
    url: T.String({ format: 'uri' }),
    dayText: T.String({ format: 'date' }),
    timeText: T.String({ format: 'date-time' }),
    nullableEnum: T.String({ enum: ['a'], nullable: true }),
    emptyTuple: T.Tuple([]),
    pattern: [T.String({ pattern: PATTERN }), T.TemplateLiteral('ab-${number}')],
    positive: T.Number({ exclusiveMinimum: 0, maximum: 10, multipleOf: 0.5 }),
    brand: T.Unsafe(text),
    any: [T.Any(), T.Unknown(), T.Record(text, T.Unknown())],
    textOrNumber: T.Union([T.Number(), text]),
    oneOrMany: T.Union([text, T.Array(text)]),
    bigint: T.BigInt({ minimum: 0n }),
    bigintText: codec(text).Decode(BigInt).Encode(String),
    cents: codec(T.Number()).Decode(toCents).Encode(toEuros),
    numberCodec: codec(text).Decode(Number).Encode(String),
    nullableCents: T.Union([codec(T.Number()).Decode(toCents).Encode(toEuros), T.Null()]),
    defaults: T.Object({
      count: T.Integer({ default: 1 }),
      tags: T.Array(text, { default: [] }),
      name: text,
    }),
    readOnly: T.Object({ id: T.Integer({ readOnly: true }), name: text }),
    writeOnly: T.Object({ password: T.String({ writeOnly: true }), name: text }),
    named,
    described: (a) => withOptions(a, { description: 'Words', deprecated: true }),
    frozen: (a) => T.Readonly(a),
    nullable: (a) => T.Union([a, T.Null()]),
    array: (a) => T.Array(a),
    nonEmpty: (a) => T.Array(a, { minItems: 1 }),
    tuple: (a) => T.Tuple([a, b]),
    record: (a) => T.Record(text, a),
    enumRecord: (a) => T.Record(T.Union([T.Literal('x'), T.Literal('y')]), a),
    patternRecord: (a) => T.Record(T.TemplateLiteral('x${number}'), a),
    numberRecord: (a) => T.Record(T.Integer(), a),
    object: (a) => T.Object({ a }),
    strict: (a) => T.Object({ a }, { additionalProperties: false }),
    picked: (a) => T.Pick(T.Object({ a, secret: text }), ['a']),
    omitted: (a) => T.Omit(T.Object({ a, secret: text }), ['secret']),
    loose: (a) => T.Object({ a }, { additionalProperties: true }),
    catchall: (a) => T.Object({ a }, { additionalProperties: a }),
    andRecord: (a) => T.Intersect([T.Object({ a }), T.Record(text, a)]),
    optional: (a) => T.Object({ a: T.Optional(a), b }),
    partial: (a) => T.Partial(T.Object({ a, b })),
    nullish: (a) => T.Object({ a: T.Optional(T.Union([a, T.Null()])), b }),
    required: (a) => T.Required(T.Partial(T.Object({ a, b }))),
    intersection: (a) => T.Intersect([T.Object({ a }), T.Object({ b })]),
    namedIntersection: (a) => T.Intersect([named(T.Object({ a })), named(T.Object({ b }))]),
    strictIntersection: (a) =>
      T.Intersect([T.Object({ a }), T.Object({ b })], { unevaluatedProperties: false }),
    nestedIntersection: (a) =>
      T.Intersect([T.Object({ in: T.Object({ a }) }), T.Object({ in: T.Object({ b }) })]),
    union: (a) => T.Union([T.Object({ b }), T.Object({ a })]),
    tagged,
    taggedAnd: (a) => T.Intersect([tagged(a), T.Object({ c: b })]),
    ...own,
  }
}

const typeBox0 = typeBox(Box, {
  codec: Box.Transform,
  withOptions: (schema, options) => ({ ...schema, ...options, $id: schema.$id ?? options.$id }),
  caseless: Box.RegExp(/^[a-z]+$/i),
  date: Box.Date(),
  textOrDate: Box.Union([Box.String(), Box.Date()]),
  numberOrDate: Box.Union([Box.Number(), Box.Date()]),
  bytes: Box.Uint8Array(),
  dateDefault: Box.Object({ at: Box.Date({ default: new Date(TIME) }), name: Box.String() }),
  recursive: (a) =>
    Box.Recursive((This) => Box.Object({ a, more: Box.Optional(Box.Array(This)) }), { $id: newName() }),
})

const typeBox1 = typeBox(Type, {
  codec: Type.Codec,
  withOptions: Type.With,
  date: Type.Codec(Type.String({ format: 'date-time' }))
    .Decode((text) => new Date(text))
    .Encode((date) => date.toISOString()),
  even: Type.Refine(Type.Integer(), isEven),
  bigintLiteral: Type.Literal(12n),
  refined: (a) => Type.Refine(Type.Object({ a }), (value) => 'a' in value),
  extended: (a) => Type.Interface([Type.Object({ a })], { b: Type.Integer() }),
  recursive: (a, name = newName()) =>
    Type.Cyclic({ [name]: Type.Object({ a, more: Type.Optional(Type.Array(Type.Ref(name))) }) }, name),
})

function zod() {
  const [text, b] = [z.string(), z.int()]
  const named = (schema) => schema.meta({ id: newName() })
  const tagged = (a) =>
    z.discriminatedUnion('kind', [
      z.object({ kind: z.literal('x'), a }),
      named(z.object({ kind: z.literal('y'), b })),
    ])
  return {
    string: text,
    integer: [b, z.int32(), z.number().int().catch(0)],
    number: z.number(),
    boolean: z.boolean(),
    null: z.null(),
    literal: z.literal('a'),
    numberLiteral: z.literal(7),
    trueLiteral: z.literal(true),
    enum: [z.enum(['a', 'b']), z.literal(['a', 'b']), z.object({ a: b, b }).keyof()],
    numberEnum: z.enum({ A: 1, B: 2 }),
    mixedEnum: [z.literal(['a', 1]), z.union([z.literal('a'), z.literal(1)])],
    email: z.email(),
    uuid: z.uuid(),
    url: z.url(),
    dayText: z.iso.date(),
    timeText: z.iso.datetime(),
    localTimeText: z.iso.datetime({ local: true }),
    nullableEnum: [z.enum(['a', 'b']).nullable(), z.literal(['a', null])],
    emptyTuple: z.tuple([]),
    pattern: [
      text.regex(new RegExp(PATTERN)),
      text.startsWith('ab').endsWith('2'),
      z.templateLiteral(['ab-', b]),
    ],
    caseless: [text.regex(/^[a-z]+$/i), text.regex(/^\p{L}+$/u)],
    positive: z.number().positive().max(10).multipleOf(0.5),
    brand: text.brand('Name'),
    even: [b.refine(isEven), alone(b.refine(async (n) => isEven(n)))],
    any: [z.any(), z.unknown(), z.json(), z.record(text, z.unknown()), z.looseObject({})],
    textOrNumber: [z.union([z.number(), text]), z.xor([z.number(), text])],
    oneOrMany: z.union([text, z.array(text)]),
    trimmed: text.trim().min(1),
    lowerCased: text.toLowerCase(),
    coerced: z.coerce.number(),
    oneWay: [text.transform(Number), text.transform(Number).pipe(b)],
    date: [
      z.date(),
      z.date().min(new Date(0)),
      z.coerce.date(),
      z.codec(z.iso.datetime(), z.date(), {
        decode: (iso) => new Date(iso),
        encode: (date) => date.toISOString(),
      }),
    ],
    textOrDate: z.union([text, z.date()]),
    numberOrDate: z.union([z.number(), z.date()]),
    bigint: [z.bigint(), z.bigint().positive(), z.int64(), z.coerce.bigint()],
    bigintLiteral: [z.literal(12n), z.literal([12n, 13n])],
    bigintText: z.codec(text, z.bigint(), { decode: BigInt, encode: String }),
    cents: z.codec(z.number(), b, { decode: toCents, encode: toEuros }),
    nullableCents: z.codec(z.number(), b, { decode: toCents, encode: toEuros }).nullable(),
    numberCodec: z.codec(text, z.number(), { decode: Number, encode: String }),
    defaults: [
      z.object({ count: b.default(1), tags: z.array(text).default([]), name: text }),
      z.object({ count: b.prefault(1), tags: z.array(text).default(() => []), name: text }),
    ],
    dateDefault: z.object({ at: z.date().default(() => new Date(TIME)), name: text }),
    readOnly: z.object({ id: b.meta({ readOnly: true }), name: text }),
    writeOnly: z.object({ password: text.meta({ writeOnly: true }), name: text }),
    named,
    described: (a) => a.describe('Words'),
    frozen: (a) => a.readonly(),
    lazy: (a) => z.lazy(() => a),
    nullable: (a) => a.nullable(),
    array: (a) => z.array(a),
    nonEmpty: (a) => z.array(a).nonempty(),
    tuple: (a) => z.tuple([a, b]),
    tupleWithRest: (a) => z.tuple([b], a),
    tupleWithOptional: (a) => z.tuple([b, a.optional()]),
    record: (a) => z.record(text, a),
    enumRecord: (a) => z.record(z.enum(['x', 'y']), a),
    partialRecord: (a) => z.partialRecord(z.enum(['x', 'y']), a),
    patternRecord: (a) => z.record(text.regex(/^x\d$/), a),
    numberRecord: (a) => z.record(b, a),
    object: (a) => z.object({ a }),
    strict: (a) => z.strictObject({ a }),
    refined: (a) => z.object({ a }).refine((value) => 'a' in value),
    picked: (a) => z.object({ a, secret: text }).pick({ a: true }),
    omitted: (a) => z.object({ a, secret: text }).omit({ secret: true }),
    loose: (a) => z.looseObject({ a }),
    catchall: (a) => z.object({ a }).catchall(a),
    andRecord: [z.object, z.strictObject].map((object) => (a) => object({ a }).and(z.record(text, a))),
    optional: [(a) => z.object({ a: a.optional(), b }), (a) => z.object({ a: z.exactOptional(a), b })],
    partial: (a) => z.object({ a, b }).partial(),
    nullish: (a) => z.object({ a: a.nullish(), b }),
    required: (a) => z.object({ a, b }).partial().required(),
    extended: (a) => named(z.object({ a })).extend({ b }),
    intersection: (a) => z.object({ a }).and(z.object({ b })),
    namedIntersection: (a) => named(z.object({ a })).and(named(z.object({ b }))),
    strictIntersection: (a) => named(z.strictObject({ a })).and(z.strictObject({ b })),
    andEnumRecord: (a) => z.object({ a }).and(z.record(z.enum(['b']), b)),
    nestedIntersection: (a) => z.object({ in: z.object({ a }) }).and(z.object({ in: z.object({ b }) })),
    union: (a) => z.union([z.object({ b }), z.object({ a })]),
    tagged,
    taggedAnd: (a) => tagged(a).and(z.object({ c: b })),
    recursive(a) {
      const tree = z.object({ a, more: z.array(z.lazy(() => tree)).optional() })
      return tree
    },
  }
}

function valibot() {
  const [text, b] = [v.string(), v.pipe(v.number(), v.integer())]
  const named = (schema) => v.pipe(schema, v.metadata({ id: newName() }))
  const tagged = (a) =>
    v.variant('kind', [v.object({ kind: v.literal('x'), a }), v.object({ kind: v.literal('y'), b })])
  return {
    string: text,
    integer: [b, v.fallback(b, 0), v.pipe(v.number(), v.safeInteger())],
    number: v.pipe(v.number(), v.finite()),
    boolean: v.boolean(),
    null: v.null(),
    literal: v.literal('a'),
    numberLiteral: v.literal(7),
    trueLiteral: v.literal(true),
    enum: [v.picklist(['a', 'b']), v.enum({ A: 'a', B: 'b' }), v.keyof(v.object({ a: b, b }))],
    numberEnum: v.picklist([1, 2]),
    mixedEnum: v.picklist(['a', 1]),
    email: v.pipe(text, v.email()),
    uuid: v.pipe(text, v.uuid()),
    url: v.pipe(text, v.url()),
    dayText: v.pipe(text, v.isoDate()),
    timeText: v.pipe(text, v.isoTimestamp()),
    localTimeText: v.pipe(text, v.isoDateTime()),
    pattern: [v.pipe(text, v.regex(new RegExp(PATTERN))), v.pipe(text, v.startsWith('ab'), v.endsWith('2'))],
    caseless: [v.pipe(text, v.regex(/^[a-z]+$/i)), v.pipe(text, v.regex(/^\p{L}+$/u))],
    positive: v.pipe(v.number(), v.gtValue(0), v.maxValue(10), v.multipleOf(0.5)),
    brand: v.pipe(text, v.brand('Name')),
    even: v.pipe(b, v.check(isEven)),
    any: [v.any(), v.unknown(), v.record(text, v.unknown()), v.looseObject({})],
    textOrNumber: v.union([v.number(), text]),
    oneOrMany: v.union([text, v.array(text)]),
    trimmed: v.pipe(text, v.trim(), v.nonEmpty()),
    lowerCased: v.pipe(text, v.toLowerCase()),
    oneWay: [v.pipe(text, v.toNumber()), v.pipe(text, v.transform(Number), v.number())],
    date: [v.date(), v.pipe(v.date(), v.minValue(new Date(0))), v.pipe(text, v.toDate())],
    textOrDate: v.union([text, v.date()]),
    numberOrDate: v.union([v.number(), v.date()]),
    bigint: [v.bigint(), v.pipe(v.bigint(), v.minValue(1n))],
    bigintLiteral: [v.literal(12n), v.picklist([12n, 13n])],
    defaults: v.object({ count: v.optional(b, 1), tags: v.optional(v.array(text), () => []), name: text }),
    dateDefault: v.object({ at: v.optional(v.date(), () => new Date(TIME)), name: text }),
    readOnly: v.object({ id: v.pipe(b, v.metadata({ readOnly: true })), name: text }),
    writeOnly: v.object({ password: v.pipe(text, v.metadata({ writeOnly: true })), name: text }),
    named,
    described: (a) => v.pipe(a, v.description('Words')),
    frozen: (a) => v.pipe(a, v.readonly()),
    lazy: (a) => v.lazy(() => a),
    nullable: (a) => v.nullable(a),
    array: (a) => v.array(a),
    nonEmpty: (a) => v.pipe(v.array(a), v.nonEmpty()),
    tuple: [(a) => v.tuple([a, b]), (a) => v.strictTuple([a, b])],
    tupleWithRest: (a) => v.tupleWithRest([b], a),
    record: (a) => v.record(text, a),
    partialRecord: (a) => v.record(v.picklist(['x', 'y']), a),
    patternRecord: (a) => v.record(v.pipe(text, v.regex(/^x\d$/)), a),
    object: (a) => v.object({ a }),
    strict: (a) => v.strictObject({ a }),
    refined: (a) =>
      v.pipe(
        v.object({ a }),
        v.check((value) => 'a' in value),
      ),
    picked: (a) => v.pick(v.object({ a, secret: text }), ['a']),
    omitted: (a) => v.omit(v.object({ a, secret: text }), ['secret']),
    loose: (a) => v.looseObject({ a }),
    catchall: (a) => v.objectWithRest({ a }, a),
    andRecord: (a) => v.intersect([v.object({ a }), v.record(text, a)]),
    optional: [(a) => v.object({ a: v.optional(a), b }), (a) => v.object({ a: v.exactOptional(a), b })],
    partial: (a) => v.partial(v.object({ a, b })),
    nullish: (a) => v.object({ a: v.nullish(a), b }),
    required: (a) => v.required(v.partial(v.object({ a, b }))),
    intersection: (a) => v.intersect([v.object({ a }), v.object({ b })]),
    namedIntersection: (a) => v.intersect([named(v.object({ a })), named(v.object({ b }))]),
    nestedIntersection: (a) =>
      v.intersect([v.object({ in: v.object({ a }) }), v.object({ in: v.object({ b }) })]),
    union: (a) => v.union([v.object({ b }), v.object({ a })]),
    tagged,
    taggedAnd: (a) => v.intersect([tagged(a), v.object({ c: b })]),
    recursive(a) {
      const tree = v.object({ a, more: v.optional(v.array(v.lazy(() => tree))) })
      return tree
    },
    outermost: toStandardJsonSchema,
  }
}

function arkType() {
  const [text, b] = [type('string'), type('number.integer')]
  const named = (schema, name = newName()) => scope({ [name]: schema }).export()[name]
  const tagged = (a) => type({ kind: "'x'", a }).or({ kind: "'y'", b })
  const marked = (schema, jsonSchema) => schema.configure({ jsonSchema })
  return {
    string: text,
    integer: b,
    number: type('number'),
    boolean: type('boolean'),
    null: type('null'),
    literal: type("'a'"),
    numberLiteral: type('7'),
    trueLiteral: type('true'),
    enum: [type("'a' | 'b'"), type({ a: b, b }).keyof()],
    numberEnum: type.enumerated(1, 2),
    mixedEnum: type("'a' | 1"),
    email: type('string.email'),
    uuid: type('string.uuid'),
    url: type('string.url'),
    timeText: type('string.date.iso'),
    dayText: [type('string.date.iso'), type('string.date')],
    pattern: type(new RegExp(PATTERN)),
    caseless: type(/^[a-z]+$/i),
    positive: type('0 < number <= 10'),
    brand: text.brand('Name'),
    even: [type('number % 2'), b.narrow(isEven)],
    any: [type('unknown'), type('object'), type('Record<string, unknown>')],
    textOrNumber: type('number | string'),
    oneOrMany: type('string | string[]'),
    oneWay: [type('string.integer.parse'), text.pipe((given) => Number(given))],
    date: [type('Date'), type("Date > d'2000-01-01'"), alone(type('string.date.iso.parse'))],
    textOrDate: type('string | Date'),
    numberOrDate: type('number | Date'),
    bigint: type('bigint'),
    bigintLiteral: type('12n'),
    defaults: type({ count: 'number.integer = 1', tags: text.array().default(() => []), name: text }),
    dateDefault: type({ at: type('Date').default(() => new Date(TIME)), name: text }),
    readOnly: type({ id: marked(b, { type: 'integer', readOnly: true }), name: text }),
    writeOnly: type({ password: marked(text, { type: 'string', writeOnly: true }), name: text }),
    named,
    described: (a) => a.describe('Words'),
    nullable: (a) => a.or('null'),
    array: (a) => a.array(),
    nonEmpty: (a) => a.array().atLeastLength(1),
    tuple: (a) => type([a, b]),
    tupleWithRest: (a) => type([b, '...', a.array()]),
    tupleWithEnd: type(['...', 'boolean[]', b]),
    tupleWithOptional: (a) => type([b, a.optional()]),
    record: (a) => type({ '[string]': a }),
    enumRecord: (a) => type.Record("'x' | 'y'", a),
    patternRecord: (a) => type({ '[/^x\\d$/]': a }),
    object: [(a) => type({ a }), (a) => type({ '+': 'delete', a })],
    strict: (a) => type({ '+': 'reject', a }),
    refined: (a) => type({ a }).narrow((value) => value !== null),
    picked: (a) => type({ a, secret: text }).pick('a'),
    omitted: (a) => type({ a, secret: text }).omit('secret'),
    loose: (a) => type({ a, '[string]': 'unknown' }),
    optional: (a) => type({ 'a?': a, b }),
    partial: (a) => type({ a, b }).partial(),
    nullish: (a) => type({ 'a?': a.or('null | undefined'), b }),
    required: (a) => type({ a, b }).partial().required(),
    extended: (a) => type({ a }).merge({ b }),
    intersection: (a) => type({ a }).and({ b }),
    namedIntersection: (a) => named(type({ a })).and(named(type({ b }))),
    nestedIntersection: (a) => type({ in: { a } }).and({ in: { b } }),
    union: (a) => type({ b, 'a?': 'never' }).or({ a }),
    tagged,
    taggedAnd: (a) => tagged(a).and({ c: b }),
    recursive: (a, name = newName()) => scope({ [name]: { a, 'more?': `${name}[]` } }).export()[name],
  }
}

function effect() {
  const [text, b] = [S.String, S.Int]
  const tagged = (a) =>
    S.Union([S.Struct({ kind: S.Literal('x'), a }), S.Struct({ kind: S.Literal('y'), b })])
  const withDefault = (schema, value) => schema.pipe(S.withDecodingDefaultKey(Effect.succeed(value)))
  return {
    string: [text, S.NonEmptyString],
    integer: b,
    number: [S.Number, S.Finite],
    boolean: S.Boolean,
    null: S.Null,
    literal: S.Literal('a'),
    numberLiteral: S.Literal(7),
    trueLiteral: S.Literal(true),
    enum: [S.Literals(['a', 'b']), S.Enum({ A: 'a', B: 'b' })],
    numberEnum: S.Literals([1, 2]),
    mixedEnum: S.Literals(['a', 1]),
    uuid: text.check(S.isUUID()),
    pattern: [text.check(S.isPattern(new RegExp(PATTERN))), S.TemplateLiteral(['ab-', S.Finite])],
    caseless: text.check(S.isPattern(/^[a-z]+$/i)),
    positive: S.Finite.check(S.isGreaterThan(0), S.isLessThanOrEqualTo(10)),
    brand: text.pipe(S.brand('Name')),
    even: b.check(S.makeFilter(isEven)),
    any: [S.Any, S.Unknown, S.Record(text, S.Unknown)],
    textOrNumber: S.Union([S.Finite, text]),
    oneOrMany: S.Union([text, S.Array(text)]),
    trimmed: S.Trim,
    date: [S.Date, S.DateFromString],
    numberOrDate: S.Union([S.Finite, S.Date]),
    bigintText: [S.BigInt, S.BigIntFromString],
    cents: S.Finite.pipe(S.decodeTo(b, SchemaTransformation.transform({ decode: toCents, encode: toEuros }))),
    numberCodec: S.FiniteFromString,
    defaults: S.Struct({ count: withDefault(b, 1), tags: withDefault(S.Array(text), []), name: text }),
    readOnly: S.Struct({ id: b.annotate({ readOnly: true }), name: text }),
    writeOnly: S.Struct({ password: text.annotate({ writeOnly: true }), name: text }),
    named: (a) => a.annotate({ identifier: newName() }),
    described: (a) => a.annotate({ description: 'Words' }),
    lazy: (a) => S.suspend(() => a),
    nullable: (a) => S.NullOr(a),
    array: (a) => S.Array(a),
    nonEmpty: (a) => S.NonEmptyArray(a),
    tuple: (a) => S.Tuple([a, b]),
    tupleWithRest: (a) => S.TupleWithRest(S.Tuple([b]), [a]),
    tupleWithOptional: (a) => S.Tuple([b, S.optionalKey(a)]),
    record: (a) => S.Record(text, a),
    enumRecord: (a) => S.Record(S.Literals(['x', 'y']), a),
    patternRecord: (a) => S.Record(S.TemplateLiteral(['x', S.Finite]), a),
    object: (a) => S.Struct({ a }),
    refined: (a) => S.Struct({ a }).check(S.makeFilter((value) => 'a' in value)),
    picked: (a) => S.Struct({ a, secret: text }).mapFields(Struct.pick(['a'])),
    omitted: (a) => S.Struct({ a, secret: text }).mapFields(Struct.omit(['secret'])),
    loose: (a) =>
      S.StructWithRest(S.Struct({ a }), [S.Record(S.TemplateLiteral(['other', text]), S.Unknown)]),
    catchall: (a) => S.StructWithRest(S.Struct({ a }), [S.Record(text, a)]),
    optional: [(a) => S.Struct({ a: S.optional(a), b }), (a) => S.Struct({ a: S.optionalKey(a), b })],
    partial: (a) => S.Struct({ a, b }).mapFields(Struct.map(S.optionalKey)),
    nullish: (a) => S.Struct({ a: S.optional(S.NullOr(a)), b }),
    extended: (a) => S.Struct({ a }).pipe(S.fieldsAssign({ b })),
    union: (a) => S.Union([S.Struct({ b }), S.Struct({ a })]),
    tagged,
    recursive(a) {
      const more = S.optionalKey(S.Array(S.suspend(() => tree)))
      const tree = S.Struct({ a, more }).annotate({ identifier: newName() })
      return tree
    },
    outermost: (schema) => S.toStandardJSONSchemaV1(S.toStandardSchemaV1(schema)),
  }
}

function jsonSchema() {
  const [text, b] = [{ type: 'string' }, { type: 'integer' }]
  const object = (properties, more = {}) => ({
    type: 'object',
    properties,
    required: Object.keys(properties),
    ...more,
  })
  const tagged = (a) => ({
    oneOf: [object({ kind: { const: 'x' }, a }), object({ kind: { const: 'y' }, b })],
  })
  const definitions = {}
  function named(schema, name = newName()) {
    definitions[name] = schema
    return { $ref: `#/definitions/${name}` }
  }
  return {
    string: text,
    integer: b,
    number: { type: 'number' },
    boolean: { type: 'boolean' },
    null: { type: 'null' },
    literal: { const: 'a' },
    numberLiteral: { const: 7 },
    trueLiteral: { const: true },
    enum: [{ enum: ['a', 'b'] }, { ...text, enum: ['a', 'b'] }],
    numberEnum: { enum: [1, 2] },
    mixedEnum: { enum: ['a', 1] },
    email: { ...text, format: 'email' },
    uuid: { ...text, format: 'uuid' },
    url: { ...text, format: 'uri' },
    dayText: { ...text, format: 'date' },
    timeText: { ...text, format: 'date-time' },
    pattern: { ...text, pattern: PATTERN },
    positive: { type: 'number', exclusiveMinimum: 0, maximum: 10 },
    even: { ...b, multipleOf: 2, not: { const: 0 } },
    any: [{ type: ['string', 'object'] }, { type: 'object' }],
    textOrNumber: [{ type: ['number', 'string'] }, { oneOf: [{ type: 'number' }, text] }],
    oneOrMany: [
      { anyOf: [text, { type: 'array', items: text }] },
      { type: ['string', 'array'], items: text },
    ],
    defaults: alone(
      object({ count: { ...b, default: 1 }, tags: { type: 'array', items: text, default: [] }, name: text }),
    ),
    readOnly: object({ id: { ...b, readOnly: true }, name: text }),
    writeOnly: object({ password: { ...text, writeOnly: true }, name: text }),
    named,
    described: (a) => ({ allOf: [a], description: 'Words' }),
    nullable: (a) => ({ anyOf: [a, { type: 'null' }] }),
    array: (a) => ({ type: 'array', items: a }),
    nonEmpty: (a) => ({ type: 'array', items: a, minItems: 1 }),
    tuple: (a) => ({ type: 'array', items: [a, b], minItems: 2, additionalItems: false }),
    tupleWithRest: (a) => ({ type: 'array', items: [b], additionalItems: a }),
    tupleWithOptional: (a) => ({ type: 'array', items: [b, a], minItems: 1 }),
    record: (a) => ({ type: 'object', additionalProperties: a }),
    partialRecord: (a) => ({ type: 'object', propertyNames: { enum: ['x', 'y'] }, additionalProperties: a }),
    patternRecord: [
      (a) => ({ type: 'object', patternProperties: { '^x\\d$': a } }),
      (a) => ({ type: 'object', propertyNames: { pattern: '^x\\d$' }, additionalProperties: a }),
    ],
    object: (a) => object({ a }),
    strict: (a) => object({ a }, { additionalProperties: false }),
    loose: (a) => object({ a }, { additionalProperties: true }),
    catchall: (a) => object({ a }, { additionalProperties: a }),
    andRecord: (a) => ({ allOf: [object({ a }), { type: 'object', additionalProperties: a }] }),
    optional: (a) => object({ a, b }, { required: ['b'] }),
    nullish: (a) => object({ a: { anyOf: [a, { type: 'null' }] }, b }, { required: ['b'] }),
    required: (a) => ({ allOf: [object({ a, b }, { required: [] }), { required: ['a', 'b'] }] }),
    extended: (a) => object({ b }, { allOf: [named(object({ a }))] }),
    intersection: (a) => ({ allOf: [object({ a }), object({ b })] }),
    namedIntersection: (a) => ({ allOf: [named(object({ a })), named(object({ b }))] }),
    strictIntersection: (a) => ({ allOf: [object({ a }), object({ b })], unevaluatedProperties: false }),
    nestedIntersection: (a) => ({ allOf: [object({ in: object({ a }) }), object({ in: object({ b }) })] }),
    union: (a) => ({ anyOf: [object({ b }), object({ a })] }),
    tagged,
    conditional: (a) =>
      object(
        { kind: text },
        { if: object({ kind: { const: 'x' } }), then: object({ a }), else: object({ b }) },
      ),
    taggedAnd: (a) => object({ c: b }, tagged(a)),
    recursive: (a, name = newName()) =>
      named(
        object({ a, more: { type: 'array', items: { $ref: `#/definitions/${name}` } } }, { required: ['a'] }),
        name,
      ),
    outermost(schema) {
      const used = {}
      const addUsedBy = (user) => {
        for (const [name] of JSON.stringify(user).matchAll(/Named\d+/g))
          if (!(name in used)) addUsedBy((used[name] = definitions[name]))
      }
      addUsedBy(schema)
      return { ...schema, definitions: used }
    },
  }
}

export const LIBRARIES = {
  'TypeBox 0.34': typeBox0,
  'TypeBox 1': typeBox1,
  Zod: zod(),
  Valibot: valibot(),
  ArkType: arkType(),
  Effect: effect(),
  'JSON Schema': jsonSchema(),
}
