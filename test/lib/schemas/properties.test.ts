import { parseExactJson, stringifyJson } from '#build/lib/core/json.js'
import { ValidationFailure } from '#build/lib/schemas/bind/binder.js'
import { SchemaCompiler } from '#build/lib/schemas/compiler.js'
import { stepBuilder } from '#build/lib/schemas/walk/steps.js'
import { encoderFor } from '#build/lib/schemas/write/encoder.js'
import { Type } from '@sinclair/typebox'
import { Ajv2019 } from 'ajv/dist/2019.js'
import addFormats from 'ajv-formats'
import fc from 'fast-check'
import negotiation from 'fastify-iris/negotiation'
import { deepStrictEqual } from 'node:assert'
import t from 'tap'
import { FORM, part, parts, post, URLENCODED } from '../../plugins/binding/support.js'
import { appWith } from '../../support/app.js'

const seed = 20_261
const compiler = new SchemaCompiler()
const ordinary = { noNullPrototype: true }
const constant = (schema, values) => fc.constant({ schema, values })
// XML cannot hold the other control characters.
const text = fc
  .oneof(
    fc.string(),
    fc.string({ unit: 'grapheme' }),
    fc.constantFrom('', ' ', '01230', 'true', '1,2', 'a\r\nb', '~', ']]>'),
  )
  .filter((each) => !/(?![\t\r\n])\p{Cc}/u.test(each))
const LEAVES = [
  constant(Type.String(), text),
  constant(Type.Integer(), fc.maxSafeInteger()),
  constant(
    Type.Number(),
    fc.double({ noNaN: true, noDefaultInfinity: true }).map((number) => number + 0),
  ),
  constant(Type.Boolean(), fc.boolean()),
  constant(Type.BigInt(), fc.bigInt(-(2n ** 63n), 2n ** 64n - 1n)),
  ...[{}, { unix: 'ms' }, { unix: 'ns' }].map((options) =>
    constant(
      Type.Date(options),
      fc.date({ min: new Date('1900-01-01'), max: new Date('2200-01-01'), noInvalidDate: true }),
    ),
  ),
  constant(Type.Uint8Array(), fc.uint8Array({ minLength: 1 })),
  constant(Type.Union([Type.Literal('a'), Type.Literal(2)]), fc.constantFrom('a', 2)),
]

/** What a form cannot say. */
const EDGES = [
  fc.oneof(
    constant(Type.Uint8Array(), fc.uint8Array({ maxLength: 1 })),
    constant(Type.Date(), fc.date({ noInvalidDate: true })),
    constant(Type.Null(), fc.constant(null)),
    constant(
      Type.Object({ '#text': Type.String(), a: Type.Integer() }),
      fc.record({ '#text': text, a: fc.nat() }, ordinary),
    ),
    constant(Type.Union([Type.Integer(), Type.Array(Type.Integer())]), fc.constantFrom(1, [], [1, 2])),
  ),
]

/** Schemas, each with an arbitrary of its values. A form cannot say `null`, an empty list or any key. */
function typesOf(isForm: boolean) {
  const minLength = isForm ? 1 : 0
  const key = isForm
    ? fc.constantFrom('a', 'b', 'é', 'x y', 'tags')
    : fc.constantFrom('a', 'b', 'x y', '1', '', '_x0041_', '_x_', 'null', '<<', '😀', 'as', 'a:b')
  return fc.letrec((tie) => ({
    any: fc.oneof(
      { maxDepth: 3 },
      fc.oneof(...LEAVES),
      tie('object'),
      tie('list'),
      ...(isForm ? [] : [tie('nullable'), tie('map'), tie('tagged'), tie('tuple'), ...EDGES]),
    ),
    // Each branch gives the same key a type of its own.
    tagged: fc
      .tuple(
        fc.constantFrom(['a', 'b', 'c'], [1, 2, 3]),
        fc.array(tie('any'), { minLength: 2, maxLength: 3 }),
      )
      .map(([tags, types]) => ({
        schema: Type.Union(
          types.map(({ schema }, at) => Type.Object({ kind: Type.Literal(tags[at]), data: schema })),
        ),
        values: fc.oneof(
          ...types.map(({ values }, at) =>
            fc.record({ kind: fc.constant(tags[at]), data: values }, ordinary),
          ),
        ),
      })),
    tuple: fc.array(tie('any'), { maxLength: 2 }).map((types) => ({
      schema: Type.Tuple(types.map(({ schema }) => schema)),
      values: fc.tuple(...types.map(({ values }) => values)),
    })),
    list: tie('any').map(({ schema, values }) => ({
      schema: Type.Array(schema),
      values: fc.array(values, { minLength, maxLength: 3 }),
    })),
    nullable: fc.oneof(tie('object'), tie('list'), ...LEAVES).map(({ schema, values }) => ({
      schema: Type.Union([schema, Type.Null()]),
      values: fc.option(values),
    })),
    map: tie('any').map(({ schema, values }) => ({
      schema: Type.Record(Type.String(), schema),
      values: fc.dictionary(key, values, { maxKeys: 2, ...ordinary }),
    })),
    object: fc
      .dictionary(key, fc.tuple(tie('any'), fc.boolean()), { minKeys: 1, maxKeys: 3 })
      .map((fields) => {
        const entries = Object.entries(fields).map(([name, [type, isOptional]], index) => ({
          name,
          ...type,
          isOptional: isOptional && index >= minLength,
        }))
        const by = (pick) => Object.fromEntries(entries.map((entry) => [entry.name, pick(entry)]))
        const requiredKeys = entries.filter(({ isOptional }) => !isOptional).map(({ name }) => name)
        return {
          schema: Type.Object(by(({ schema, isOptional }) => (isOptional ? Type.Optional(schema) : schema))),
          values: fc.record(
            by(({ values }) => values),
            { requiredKeys, ...ordinary },
          ),
        }
      }),
  }))
}

const withValue = (types) => types.chain(({ schema, values }) => fc.tuple(fc.constant(schema), values))

/** An app whose routes read and write by the schema of the moment. */
async function start(t) {
  const app = await appWith(t, negotiation)
  const now = { schema: undefined, value: undefined, bound: undefined }
  app.get('/', (_request, reply) => reply.negotiate(compiler.encoder(now.schema, 'The schema')(now.value)))
  app.post('/', async (request) => {
    now.bound = await request.readBody(now.schema)
    return ''
  })
  async function comesBack(schema, value, payload, type) {
    Object.assign(now, { schema, value })
    const body = payload ?? (await app.inject({ url: '/', headers: { accept: type } })).rawPayload
    const response = await post(app, '/', body, type)
    // The clone makes a plain Uint8Array of a Buffer.
    deepStrictEqual([response.body, structuredClone(now.bound)], ['', value], `${body}\n${response.body}`)
  }
  return comesBack
}

t.test('a value comes back the same from each format', async (t) => {
  const comesBack = await start(t)
  const { object, list, map, tagged } = typesOf(false)
  for (const format of ['json', 'xml', 'yaml', 'msgpack']) {
    const property = fc.asyncProperty(withValue(fc.oneof(object, list, map, tagged)), ([schema, value]) => {
      const json = format === 'json' ? compiler.jsonWriter(schema, 'The schema')(value) : undefined
      return comesBack(schema, value, json, `application/${format}`)
    })
    await t.resolves(fc.assert(property, { seed, numRuns: 400 }), format)
  }
})

t.test('form keys nest alike in every spelling', async (t) => {
  const comesBack = await start(t)
  function* pairsOf(key, data, choices) {
    const either = (...forms) => forms[choices.next().value % forms.length]
    if (typeof data !== 'object') yield [key, String(data)]
    else if (Array.isArray(data) && data.every((item) => typeof item !== 'object') && either(true, false)) {
      const name = String(data[0]).trim() === '' ? `${key}[]` : either(key, `${key}[]`)
      yield* data.map((item) => [name, String(item)])
    } else {
      for (const [name, member] of Object.entries(data))
        yield* pairsOf(key === '' ? name : either(`${key}.${name}`, `${key}[${name}]`), member, choices)
    }
  }
  const property = fc.asyncProperty(
    withValue(typesOf(true).object),
    fc.infiniteStream(fc.nat()),
    async ([schema, value], choices) => {
      const json = compiler.jsonWriter(schema, 'The schema')(value)
      const pairs = [...pairsOf('', parseExactJson(json, 100), choices)]
      await comesBack(schema, value, new URLSearchParams(pairs).toString(), URLENCODED)
      await comesBack(schema, value, parts(...pairs.map(([name, given]) => part(name, given))), FORM)
    },
  )
  await t.resolves(fc.assert(property, { seed, numRuns: 200 }))
})

t.test('the quick paths agree with the general ones', async (t) => {
  const { any } = typesOf(false)
  const outcome = (action) => {
    try {
      const value = action()
      return value instanceof ValidationFailure ? value.issues : value
    } catch (error) {
      return error.message
    }
  }
  const property = fc.property(
    withValue(any),
    withValue(any),
    fc.jsonValue(),
    ([schema, value], [, other], json) => {
      const binder = compiler.binder(schema, 'The schema')
      const write = compiler.jsonWriter(schema, 'The schema')
      const own = parseExactJson(write(value), 100)
      for (const source of [own, { ...own, extra: 1 }, JSON.parse(JSON.stringify(json))])
        deepStrictEqual(
          outcome(() => binder.bind(source, 'json')),
          outcome(() => binder.bind(source, 'typed')),
        )
      const encode = encoderFor(binder.shape, 'json', stepBuilder)
      const parsed = (action) => outcome(() => parseExactJson(action(), 100))
      for (const result of [value, other, json])
        deepStrictEqual(
          parsed(() => write(result)),
          parsed(() => stringifyJson(encode(result))),
        )
    },
  )
  t.doesNotThrow(() => fc.assert(property, { seed, numRuns: 500 }))
})

t.test('on plain JSON Schema we agree with Ajv on every keyword, or stop the start', async (t) => {
  const small = fc.integer({ min: 0, max: 3 })
  const key = fc.constantFrom('a', 'b', 'c')
  const keys = fc.uniqueArray(key, { maxLength: 2 })
  const scalar = fc.constantFrom(
    null,
    true,
    0,
    1,
    2,
    3,
    1.5,
    -1,
    '',
    'a',
    'ab',
    '1',
    '😀',
    'a\nb',
    '2020-02-29',
  )
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 2 },
      scalar,
      fc.array(tie('value'), { maxLength: 3 }),
      fc.dictionary(key, tie('value'), ordinary),
    ),
  }))
  const type = fc.constantFrom('null', 'boolean', 'integer', 'number', 'string', 'array', 'object')
  const each = (names: string, values) =>
    names.split(' ').map((name) => values.map((given) => ({ [name]: given })))
  const { schema } = fc.letrec((tie) => {
    const inner = fc.oneof(
      { maxDepth: 2 },
      fc.oneof(fc.boolean(), ...each('type', type)),
      tie('schema'),
      tie('schema'),
    )
    const list = fc.array(inner, { minLength: 1, maxLength: 2 })
    const keyword = fc.oneof(
      ...each('type type type', fc.oneof(type, type, fc.uniqueArray(type, { minLength: 1, maxLength: 2 }))),
      ...each('minimum maximum exclusiveMinimum exclusiveMaximum minLength maxLength', small),
      ...each('minItems maxItems minContains maxContains minProperties maxProperties', small),
      ...each('multipleOf', fc.constantFrom(2, 0.5)),
      ...each('pattern', fc.constantFrom('^.$', 'b', '^\\p{L}+$')),
      ...each('format', fc.constantFrom('date', 'int32')),
      ...each('const default', value),
      ...each('enum', fc.array(value, { minLength: 1, maxLength: 3 })),
      ...each('uniqueItems nullable', fc.boolean()),
      ...each('required', keys),
      ...each('dependentRequired dependencies', fc.dictionary(key, keys, ordinary)),
      ...each('items additionalItems unevaluatedItems contains not if then else', inner),
      ...each('additionalProperties unevaluatedProperties propertyNames', inner),
      ...each('items allOf anyOf oneOf', list),
      ...each(
        'properties properties patternProperties dependentSchemas',
        fc.dictionary(key, inner, ordinary),
      ),
      ...each('$ref', fc.constant('#/$defs/shared')),
    )
    return {
      schema: fc.array(keyword, { minLength: 1, maxLength: 4 }).map((all) => Object.assign({}, ...all)),
    }
  })
  const ajv = addFormats(new Ajv2019({ strict: false, useDefaults: true }))
  const counts = { stopped: 0, passed: 0, refused: 0 }
  const property = fc.property(schema, fc.array(value, { minLength: 15, maxLength: 15 }), (drawn, values) => {
    const document = structuredClone({
      ...drawn,
      $defs: { shared: { type: ['integer', 'object'], minimum: 1 } },
    })
    let binder, validate
    try {
      binder = compiler.binder(document, 'It')
    } catch (error) {
      deepStrictEqual(error.code, 'IRIS_SCHEMA')
      // About half of the draws put a keyword beside a type that it cannot hold for.
      if (!/is a rule for|need an 'if'/.test(error.message)) counts.stopped++
      return
    }
    try {
      validate = ajv.compile(document)
    } catch {
      // Its meta-schema refuses what it could run, such as an `enum` with a value twice.
      return
    }
    for (const given of values) {
      const expected = structuredClone(given)
      const isValid = validate(expected)
      counts[isValid ? 'passed' : 'refused']++
      for (const mode of ['json', 'typed']) {
        const outcome = binder.bind(structuredClone(given), mode)
        deepStrictEqual(
          outcome instanceof ValidationFailure ? 'refused' : outcome,
          isValid ? expected : 'refused',
        )
      }
    }
  })
  fc.assert(property, { seed, numRuns: 600 })
  t.ok(counts.stopped * 10 < Math.min(counts.passed, counts.refused), JSON.stringify(counts))
})
