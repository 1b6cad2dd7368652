// Random schemas, each with values that mostly fit it, and sometimes miss in one place.
import { Scalar, TypedScalar } from '#build/lib/schemas/values.js'
import { Type } from '@sinclair/typebox'
import fc from 'fast-check'
import { Refine } from 'fastify-iris'

/** How often the schemas have called each piece of the app's code. */
export const calls = { format: 0, decode: 0, encode: 0, rule: 0, fallback: 0 }

const counted =
  (name, action) =>
  (...given) => {
    calls[name]++
    return action(...given)
  }

export const formats = { short: counted('format', (text) => text.length < 2) }

/** Text that would break out of a string, a template or a comment, or that names something in generated code. */
export const HOSTILE = [
  '"]; throw 1; //',
  "'+globalThis.escaped()+'",
  '`${globalThis.escaped()}`',
  '\\',
  '*/\n\u2028',
  '\ud800',
  'constructor',
  'toString',
  'toJSON',
  'value',
  'c0',
  '',
]

const of = fc.constantFrom
const plain = { noNullPrototype: true }
const some = (keywords) => fc.record(keywords, { requiredKeys: [], ...plain })
const small = fc.integer({ min: 0, max: 2 })
const key = fc.oneof({ weight: 4, arbitrary: of('a', 'b', 'c', 'size', 'a.b', '1', 'é') }, of(...HOSTILE))
const anyKey = fc.oneof({ weight: 6, arbitrary: key }, of('__proto__', 'other'))
const text = of('', ' ', 'a', 'b', 'ab', 'abc', '1', 'true', 'null', '😀', '東京', '"\n', '2020-02-29')
const number = of(0, -0, 1, 1, 2, 2, 3, 1.5, -1, 2 ** 53)
const DAY = new Date('2020-02-29')

const JSON_STRAYS = [null, true, false, [], {}, [1], ['a'], { a: 1 }, 2n ** 60n, '02', ' 2', '1,2', 'on']
const TYPED_STRAYS = [
  undefined,
  NaN,
  DAY,
  new Uint8Array(1),
  new Scalar('01', 1),
  new TypedScalar('true', true),
]
const RESULT_STRAYS = [
  ...[
    undefined,
    NaN,
    DAY,
    new Date(NaN),
    () => 1,
    Symbol('a'),
    Object('a'),
    Promise.resolve(),
    new Error('a'),
  ],
  ...[new Map([['a', 1]]), new Set([1]), { toJSON: () => 'a' }, { toJSON: () => ({ kind: 'b', a: 1 }) }],
  ...[Object.assign([1], { toJSON: () => [2] }), { [Symbol.iterator]: () => [].values() }],
]

/** An object whose fields are getters of its class. */
function instanceOf(fields) {
  class Entity {}
  for (const name of Object.keys(fields))
    Object.defineProperty(Entity.prototype, name, { get: () => fields[name] })
  return new Entity()
}

/** The other forms that an object can take, for each use. */
const DISGUISES = {
  json: [(fields) => fields],
  typed: [
    (fields) => Object.assign(Object.create(null), fields),
    (fields) => Object.create(Object.assign(Object.create(null), fields)),
    instanceOf,
  ],
  text: [(fields) => Object.assign(Object.create(Object.create(null)), fields)],
  result: [
    instanceOf,
    (fields) => new Map(Object.entries(fields)),
    (fields) => ({ kind: 'c', toJSON: () => fields }),
    (fields) => Object.assign(new Error('a'), fields),
  ],
}

/** Gives pairs of a schema and the arbitrary of its values. `use` is `json`, `typed`, `text` or `result`. */
export function typesFor(use) {
  const stray = fc.oneof(
    text,
    number,
    of(...JSON_STRAYS, ...({ typed: TYPED_STRAYS, result: RESULT_STRAYS }[use] ?? [])),
  )
  const rarely = (usual, other) => fc.oneof({ weight: 12, arbitrary: usual }, other)
  const type = (schema, values) => ({ schema, values: rarely(values, stray) })
  const spelled = (values) => (use === 'text' ? values.map(String) : values)
  const leaf = (schemas, values) => schemas.map((schema) => type(schema, spelled(values)))
  const disguised = (objects) =>
    rarely(
      objects,
      fc.tuple(objects, of(...DISGUISES[use])).map(([fields, disguise]) => disguise(fields)),
    )
  const bounds = fc.oneof(
    of({}),
    some({ minimum: small, maximum: small }),
    some({ exclusiveMinimum: small, exclusiveMaximum: small, multipleOf: of(2) }),
  )
  const lengths = some({ minLength: small, maxLength: small })
  const strings = fc.oneof(
    of(
      {},
      { pattern: '^a' },
      { pattern: '["\'`]|^a' },
      { format: 'short' },
      { format: 'date' },
      { enum: ['a', '1'] },
    ),
    lengths,
  )

  const scalar = fc.oneof(
    leaf(
      strings.map((keywords) => Type.String(keywords)),
      text,
    ),
    leaf(
      bounds.map((keywords) => Type.Integer(keywords)),
      number,
    ),
    leaf(
      bounds.map((keywords) => Type.Number(keywords)),
      number,
    ),
    leaf(of(Type.Boolean()), fc.boolean()),
    leaf(of(Type.Null()), of(null)),
    fc
      .oneof(of('a', 'b', '1', ' ', 0, 1, true), of(...HOSTILE))
      .map((given) => type(Type.Literal(given), spelled(of(given)))),
    of(
      type(Type.Any(), stray),
      type(Type.Undefined(), stray),
      type(Type.Unsafe({ const: null }), of(null)),
      type(Type.Unsafe({ type: 'string', nullable: true }), fc.option(text)),
      type(Type.BigInt(), spelled(of(1, 2n ** 60n))),
      type(Type.Uint8Array(), of(use === 'result' ? new Uint8Array(2) : 'YQ==')),
      type(Type.Date(), of(use === 'result' ? DAY : '2020-02-29T12:00:00Z')),
      type(Type.Date({ unix: 's' }), of(use === 'result' ? DAY : 1)),
    ),
  )

  const DEFAULTS = [
    type(Type.Integer({ default: 2, minimum: 1 }), spelled(number)),
    type(Type.Boolean({ default: false }), spelled(fc.boolean())),
    type(Type.Union([Type.String(), Type.Null()], { default: null }), fc.option(text)),
    type(Type.Array(Type.String(), { default: ['a'] }), fc.array(text, { maxLength: 2 })),
    type(Type.Boolean({ readOnly: true }), spelled(fc.boolean())),
    type(Type.Integer({ default: 3, readOnly: true }), spelled(number)),
    type(Type.Date({ default: DAY }), of(DAY)),
    type(Type.String({ default: counted('fallback', () => 'a') }), text),
    type(Type.String({ default: 'a', format: 'short' }), text),
    ...HOSTILE.slice(0, 3).map((given) => type(Type.String({ default: given }), text)),
  ]

  function objectOf(entries, options = {}) {
    const schemas = entries.map(([name, { schema }, isOptional]) => [
      name,
      isOptional ? Type.Optional(schema) : schema,
    ])
    const members = entries.map(([name, { schema, values }, isOptional]) => {
      const present = values.map((value) => [[name, value]])
      return isOptional || 'default' in schema ? fc.oneof(present, of([])) : rarely(present, of([]))
    })
    const others = fc.oneof({ weight: 3, arbitrary: of([]) }, fc.tuple(fc.tuple(anyKey, stray)))
    const values = fc.tuple(others, ...members).map((pairs) => Object.fromEntries(pairs.flat()))
    return type(Type.Object(Object.fromEntries(schemas), options), disguised(values))
  }

  const unionOf = (types) =>
    type(Type.Union(types.map(({ schema }) => schema)), fc.oneof(...types.map(({ values }) => values)))
  const listOf = ({ schema, values }, options) =>
    type(Type.Array(schema, options), fc.array(values, { maxLength: 3 }))

  return fc.letrec((tie) => {
    const any = tie('any')
    const fields = fc.uniqueArray(fc.tuple(key, fc.oneof(any, any, any, of(...DEFAULTS)), fc.boolean()), {
      maxLength: 3,
      selector: ([name]) => name,
    })
    const rest = of(
      {},
      {},
      {},
      { additionalProperties: false },
      { additionalProperties: Type.Integer() },
      { additionalProperties: true },
      { maxProperties: 1 },
    )
    return {
      any: fc.oneof(
        { maxDepth: 3, depthIdentifier: 'type' },
        scalar,
        scalar,
        scalar,
        tie('scalars'),
        tie('container'),
        tie('container'),
        tie('called'),
      ),
      container: fc.oneof(
        ...['object', 'object', 'object', 'list', 'list', 'record', 'union', 'tagged', 'rare'].map(tie),
      ),
      object: fc.tuple(fields, rest).map((given) => objectOf(...given)),
      list: fc
        .tuple(
          any,
          of(
            {},
            {},
            { maxItems: 2 },
            { minItems: 1 },
            { uniqueItems: true },
            { minItems: 2, uniqueItems: true },
          ),
        )
        .map((given) => listOf(...given)),
      record: fc
        .tuple(of(Type.String(), Type.String({ pattern: '^[ab]$' }), Type.Integer()), any, rest)
        .map(([keys, { schema, values }, options]) =>
          type(
            Type.Record(keys, schema, options),
            disguised(fc.array(fc.tuple(anyKey, values), { maxLength: 3 }).map(Object.fromEntries)),
          ),
        ),
      scalars: fc.array(scalar, { minLength: 2, maxLength: 3 }).map(unionOf),
      union: fc.array(any, { minLength: 2, maxLength: 3 }).map(unionOf),
      tagged: fc
        .tuple(
          of(['a', 'b', 'c'], [0, 1, 2], ['a', 'a', true]),
          fc.array(fields, { minLength: 1, maxLength: 3 }),
          of([], [type(Type.Null(), of(null))]),
        )
        .map(([tags, all, others]) =>
          unionOf([
            ...all.map((own, at) =>
              objectOf([...own, ['kind', type(Type.Literal(tags[at]), spelled(of(tags[at]))), false]]),
            ),
            ...others,
          ]),
        ),
      called: fc.tuple(any, small).map(([{ schema, values }, variant]) => {
        const refuse = (value) => {
          if (value === 1) throw new Error('No')
          return value === 2 ? undefined : value
        }
        // The second decoder changes its argument, which must never be a part of the request's own tree.
        const decode = variant === 1 ? refuse : (value) => (Array.isArray(value) ? value.reverse() : [value])
        return {
          values,
          schema:
            variant === 0
              ? Refine(
                  schema,
                  counted('rule', (value) => value !== 'a' && value?.a !== 1),
                )
              : Type.Transform(schema).Decode(counted('decode', decode)).Encode(counted('encode', refuse)),
        }
      }),
      rare: fc.tuple(any, any, fc.integer({ min: 0, max: 3 })).map(([first, second, variant]) => {
        if (variant === 0)
          return type(Type.Tuple([first.schema, second.schema]), fc.tuple(first.values, second.values))
        const values = fc.record({ a: first.values, b: second.values }, plain)
        if (variant === 1)
          return type(
            Type.Intersect([Type.Object({ a: first.schema }), Type.Object({ b: second.schema })]),
            values,
          )
        // A recursive schema would carry the alias to its own fields.
        if (variant === 2 && first.schema.$id === undefined)
          return type(Type.Object({ c: { ...first.schema, alias: ['b', 'a'] } }), values)
        const node = (next) => fc.record({ a: first.values, next }, plain)
        return type(
          Type.Recursive((Self) => Type.Object({ a: first.schema, next: Type.Union([Self, Type.Null()]) })),
          node(fc.option(node(fc.option(node(of(null)))))),
        )
      }),
    }
  }).container
}
