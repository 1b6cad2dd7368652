import { ValidationFailure } from '#build/lib/schemas/bind/binder.js'
import { SchemaCompiler } from '#build/lib/schemas/compiler.js'
import { FormatRegistry, Kind, Type } from '@sinclair/typebox'
import { TypeCompiler } from '@sinclair/typebox/compiler'
import { TypeSystemPolicy } from '@sinclair/typebox/system'
import { Value } from '@sinclair/typebox/value'
import addFormats from 'ajv-formats'
import { Ajv2019 } from 'ajv/dist/2019.js'
import fc from 'fast-check'
import binding from 'fastify-iris/binding'
import { ok } from 'node:assert'
import t from 'tap'
import { bare } from '../../support/app.js'
import { output } from '../../support/run.js'

const compiler = new SchemaCompiler()
const [S, I, O] = [Type.String(), Type.Integer(), Type.Object]
const REFUSED = Symbol('refused')

function bind(schema, value, dialect = 'json') {
  const bound = compiler.binder(schema, 'The schema').bind(value, dialect)
  return bound instanceof ValidationFailure ? REFUSED : bound
}
const write = (schema, value) => JSON.parse(compiler.jsonWriter(schema, 'The schema')(value))

t.test('each kind takes the values that TypeBox takes', async (t) => {
  const Pair = O({ a: I, b: Type.Optional(S) })
  const schemas = {
    any: Type.Any(),
    unknown: O({ a: Type.Unknown() }),
    never: O({ a: Type.Optional(Type.Never()) }),
    array: Type.Array(I, { minItems: 1, maxItems: 2, uniqueItems: true }),
    contains: Type.Array(I, { contains: Type.Literal(1), minContains: 2 }),
    tuple: Type.Tuple([I, S]),
    empty: Type.Tuple([]),
    number: Type.Number({ exclusiveMinimum: 0, maximum: 2, multipleOf: 0.5 }),
    enum: Type.Enum({ A: 1, B: 'a' }),
    const: Type.Const({ a: 1 } as const),
    composite: Type.Composite([Pair, O({ b: S })]),
    intersect: Type.Intersect([O({ a: I }), O({ b: S })], { unevaluatedProperties: false }),
    not: Type.Intersect([S, Type.Not(Type.Literal('a'))]),
    keyOf: Type.KeyOf(Pair),
    index: Type.Index(Pair, ['a']),
    exclude: Type.Exclude(Type.Union([S, I, Type.Null()]), S),
    mapped: Type.Mapped(Type.KeyOf(Pair), () => I),
    required: Type.Required(Pair),
    record: Type.Record(S, I, { minProperties: 1 }),
    template: Type.TemplateLiteral('a${number}'),
    regexp: Type.RegExp(/^A/i, { maxLength: 1 }),
    sticky: Type.RegExp(/1/y),
    annotated: Type.String({ source: 'database' }),
    recursive: Type.Recursive((This) => Type.Array(This), { $id: '#/components/schemas/Nest' }),
  }
  const values = [
    null,
    true,
    0,
    1,
    1.5,
    '',
    'a',
    'a1',
    '1',
    [],
    [1],
    [1, 1],
    [1, 'a'],
    [[]],
    {},
    { a: 1 },
    { a: 1, b: 'a' },
    { a: 1, b: 1 },
  ]
  for (const [name, schema] of Object.entries(schemas)) {
    const check = TypeCompiler.Compile(schema)
    const expected = values.filter((value) => check.Check(value))
    for (const dialect of ['json', 'typed'])
      t.strictSame(
        values.filter((value) => bind(schema, value, dialect) !== REFUSED),
        expected,
        `${name} as ${dialect}`,
      )
  }
})

t.test('keywords that TypeBox only carries', async (t) => {
  t.strictSame(bind(Type.Record(Type.RegExp(/^\p{L}+$/u), I), { é: 1, 2: 2 }), { é: 1 })
  t.equal(bind(Type.Optional(O({ a: I }, { nullable: true })), undefined), undefined)
  const Origin = Type.Unsafe({ const: [0, 0] })
  t.strictSame([bind(Origin, [0, 0]), bind(Origin, [0, 1])], [[0, 0], REFUSED])
})

t.test('two modules may have members of one name', async (t) => {
  const listOf = (Item) => Type.Module({ Item, List: Type.Array(Type.Ref('Item')) }).Import('List')
  const Both = O({ words: listOf(S), numbers: listOf(I) })
  t.strictSame(bind(Both, { words: ['a'], numbers: [1] }), { words: ['a'], numbers: [1] })
  t.equal(bind(Both, { words: ['a'], numbers: ['a'] }), REFUSED)
})

t.test('Omit, Pick and their like look into a reference', async (t) => {
  const User = Type.Ref('User')
  const user = { id: 1, password: 'secret' }
  const cases = [
    [Type.Omit(User, ['password']), user, { id: 1 }, { id: 'a' }],
    [Type.Pick(User, ['id']), user, { id: 1 }, {}],
    [Type.Partial(Type.Omit(Type.Ref('User'), ['password'])), { password: 'a' }, {}, { id: 'a' }],
    [Type.Required(User), { ...user, name: 'a' }, { ...user, name: 'a' }, user],
    [O({ by: Type.KeyOf(User) }), { by: 'id' }, { by: 'id' }, { by: 'age' }],
    [O({ id: Type.Index(User, Type.Literal('id')) }), { id: 1 }, { id: 1 }, { id: 'a' }],
    [Type.Ref('Public'), user, { id: 1 }, {}],
  ]
  for (const isEarly of [true, false]) {
    const app = bare(t)
    if (!isEarly) await app.register(binding)
    app.addSchema(O({ id: I, password: S, name: Type.Optional(S) }, { $id: 'User' }))
    app.addSchema(Type.Omit(User, ['password'], { $id: 'Public' }))
    if (isEarly) await app.register(binding)
    for (const [at, [schema, given]] of cases.entries()) {
      app.post(`/${at}`, { schema: { body: schema } }, (request) => request.body)
      app.get(`/${at}`, { schema: { response: { 200: schema } } }, () => given)
    }
    for (const [at, [, given, kept, wrong]] of cases.entries()) {
      const post = (payload) => app.inject({ method: 'POST', url: `/${at}`, payload })
      t.strictSame((await post(given)).json(), kept, `body ${at}`)
      t.equal((await post(wrong)).statusCode, 400)
      t.strictSame((await app.inject(`/${at}`)).json(), kept, `response ${at}`)
    }
  }
})

t.test('a kind that is not registered is plain JSON Schema', async (t) => {
  const Size = Type.Unsafe({ [Kind]: 'StringEnum', type: 'string', enum: ['small'] })
  t.equal(bind(Size, 'small'), 'small')
  t.equal(bind(Size, 'large'), REFUSED)
})

t.test('a schema that would apply no rule stops the start', async (t) => {
  const standard = { version: 1, validate: () => ({ issues: [] }) }
  class Foreign {
    get '~standard'() {
      return standard
    }
  }
  const Typo = Type.Ref('Typo')
  for (const [words, ...schemas] of [
    [
      /'Typo' leads nowhere/,
      ...[Type.Omit(Typo, ['id']), Type.Pick(Typo, ['id']), Type.Partial(Typo), Type.Required(Typo)],
      ...[Type.KeyOf(Typo), Type.Index(Typo, Type.Literal('id')), O({ a: Type.Array(Type.Partial(Typo)) })],
    ],
    [
      /another library/,
      // What Type.Unsafe copies from Valibot, Zod 4, Joi and Yup, and a schema that is used as a field.
      Type.Unsafe({ kind: 'schema', type: 'object', entries: {}, '~standard': standard }),
      Type.Unsafe({ type: 'object', def: { type: 'object' } }),
      Type.Unsafe({ type: 'object', $_root: {} }),
      Type.Unsafe({ type: 'object', _typeCheck() {}, _sortErrors() {} }),
      O({ a: new Foreign() as never }),
      O({ a: Type.Not(new Foreign() as never) }),
    ],
    [
      /stands in a plain object/,
      ...[
        O({ user: { name: S } } as never),
        Type.Array({ type: S } as never),
        O({ a: { b: { c: S } } } as never),
      ],
    ],
    [/'\$dynamicRef' is not supported/, Type.Unsafe({ $dynamicRef: '#node' })],
    [/minimumTimestamp/, Type.Date({ format: 'date', formatMinimum: '2020-01-01' })],
    [/does not define "compare"/, Type.String({ format: 'email', formatMinimum: 'a' })],
    [/format/, Type.String({ formatMinimum: '2020-01-01' })],
  ]) {
    for (const schema of schemas)
      t.throws(() => compiler.binder(schema, 'The schema'), { code: 'IRIS_SCHEMA', message: words })
  }
})

t.test('every keyword of JSON Schema and ajv-formats refuses what Ajv refuses', async (t) => {
  const ajv = addFormats(new Ajv2019({ strict: false }))
  const [text, integer] = [{ type: 'string' }, { type: 'integer' }]
  const rules = {
    number: [
      ...[
        { minimum: 2 },
        { maximum: 1 },
        { exclusiveMinimum: 1 },
        { exclusiveMaximum: 2 },
        { multipleOf: 2 },
      ],
      ...[{ format: 'int32' }, { format: 'int64' }, { enum: [1] }, { const: 1 }, { not: { const: 1 } }],
      ...[{ oneOf: [{ minimum: 1 }, { minimum: 2 }] }, { anyOf: [{ const: 1 }, { minimum: 3 }] }],
      ...[
        { allOf: [{ minimum: 2 }] },
        { if: { minimum: 2 }, then: false },
        { if: { minimum: 2 }, else: false },
      ],
    ],
    string: [
      ...[{ minLength: 2 }, { maxLength: 1 }, { pattern: '^a' }, { format: 'date' }],
      ...['Minimum', 'Maximum', 'ExclusiveMinimum', 'ExclusiveMaximum'].map((limit) => ({
        format: 'date',
        [`format${limit}`]: '2020-06-01',
      })),
    ],
    array: [
      ...[{ minItems: 2 }, { maxItems: 1 }, { uniqueItems: true }, { items: integer }, { contains: text }],
      ...[
        { contains: integer, minContains: 2 },
        { contains: integer, maxContains: 1 },
      ],
      ...[
        { items: [integer], additionalItems: false },
        { items: [integer, text], minItems: 2 },
      ],
    ],
    object: [
      ...[{ minProperties: 2 }, { maxProperties: 1 }, { required: ['b'] }, { propertyNames: { const: 'a' } }],
      ...[{ additionalProperties: text }, { additionalProperties: false }, { unevaluatedProperties: text }],
      ...[{ patternProperties: { '': { minimum: 2 }, b: text } }, { dependentRequired: { a: ['b'] } }],
      ...[{ dependencies: { a: ['b'] } }, { dependentSchemas: { a: { required: ['b'] } } }],
      ...[{ properties: { a: text } }, { properties: { a: true }, patternProperties: { a: text } }],
      { required: ['a'], additionalProperties: text },
    ],
  }
  const values = [
    ...[null, 1, 1.5, 2, 2 ** 31, 'a', 'bb', '2020-01-01', '2020-06-01', '2020-12-01'],
    ...[[], [1], [1, 1], [1, 'a'], {}, { a: 1 }, { a: 2, b: 2 }, { a: 'a' }],
  ]
  const missed = []
  for (const [type, list] of Object.entries(rules)) {
    for (const rule of list) {
      const places = [
        { type, ...rule },
        { type: [type, 'null'], ...rule },
        rule,
        { $ref: '#/$defs/base', $defs: { base: { type } }, ...rule },
        { anyOf: [{ type }, { type: 'null' }], ...rule },
        { allOf: [{ type }], ...rule },
        { allOf: [{ type, ...rule }, { type }] },
        { allOf: [{ type }, rule] },
        { type, allOf: [rule] },
      ]
      for (const schema of places) {
        const validate = ajv.compile(schema)
        const unsafe = Type.Unsafe(schema)
        const bound = values.map((value) => bind(unsafe, value)).filter((each) => each !== REFUSED)
        const wrong = bound.filter((value) => !validate(value))
        if (wrong.length > 0) missed.push(JSON.stringify([schema, wrong]))
        if (bound.length === 0 && values.some((value) => validate(value)))
          missed.push(JSON.stringify([schema, 'takes nothing']))
      }
    }
  }
  t.strictSame(missed, [])

  const Pair = Type.Unsafe({ type: 'array', prefixItems: [integer], items: text })
  t.strictSame(
    [[1, 'a'], ['a'], [1, 1]].map((value) => bind(Pair, value)),
    [[1, 'a'], REFUSED, REFUSED],
  )
  const Page = Type.Unsafe({ allOf: [integer, { minimum: 2 }] })
  t.strictSame(
    ['1', '2'].map((value) => bind(Page, value, 'text')),
    [REFUSED, 2],
  )
})

t.test('schemas of any make agree with Value.Check', async (t) => {
  const key = fc.constantFrom('a', 'b', 'ab')
  const options = (...list) => fc.constantFrom({}, {}, ...list)
  const { schema } = fc.letrec((tie) => ({
    schema: fc.oneof({ maxDepth: 3 }, tie('leaf'), tie('keyed'), tie('list'), tie('union'), tie('both')),
    leaf: fc.constantFrom(
      ...[S, Type.String({ maxLength: 1 }), Type.String({ minLength: 2 }), I, Type.Number({ minimum: 2 })],
      ...[Type.Literal('a'), Type.Null(), Type.Unknown(), Type.Not(Type.Literal(1))],
    ),
    keyed: fc.oneof(
      fc
        .tuple(
          fc.dictionary(
            key,
            fc.oneof(
              tie('schema'),
              tie('schema').map((each) => Type.Optional(each)),
            ),
            { maxKeys: 2 },
          ),
          options(
            { additionalProperties: false },
            { additionalProperties: S },
            { minProperties: 2 },
            { minProperties: 1 },
          ),
        )
        .map(([fields, given]) => O(fields, given)),
      fc
        .tuple(fc.constantFrom(S, Type.RegExp(/^a/), Type.RegExp(/b$/)), tie('schema'))
        .map(([keys, value]) => Type.Record(keys, value)),
    ),
    list: fc
      .tuple(tie('schema'), options({ minItems: 1 }, { maxItems: 1 }, { maxItems: 2 }, { uniqueItems: true }))
      .map(([item, given]) => Type.Array(item, given)),
    union: fc.array(tie('schema'), { minLength: 2, maxLength: 2 }).map((list) => Type.Union(list)),
    both: fc
      .oneof(
        ...['keyed', 'keyed', 'list', 'schema'].map((name) =>
          fc.array(tie(name), { minLength: 2, maxLength: 3 }),
        ),
      )
      .map((list) => Type.Intersect(list)),
  }))
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 2 },
      fc.constantFrom('a', 'long', 1, 2, null),
      fc.dictionary(key, tie('value'), { noNullPrototype: true }),
      fc.array(tie('value'), { maxLength: 2 }),
    ),
  }))
  const values = fc.sample(value, { seed: 1, numRuns: 120 })
  const property = fc.property(schema, (each) => {
    for (const given of values) {
      const bound = bind(each, given)
      const shown = `${JSON.stringify(each)} made ${JSON.stringify(bound)} of ${JSON.stringify(given)}`
      // Unknown keys are dropped first, which can take a value below `minProperties` or make two items equal.
      if (bound === REFUSED) ok(!Value.Check(each, given) || /minProperties|uniqueItems/.test(shown), shown)
      else ok(Value.Check(each, bound), shown)
    }
  })
  t.doesNotThrow(() => fc.assert(property, { seed: 20_262, numRuns: Number(process.env.RUNS ?? 600) }))
})

t.test('a default in a response is encoded as a value is', async (t) => {
  const Stamp = Type.Transform(Type.Array(I, { default: [1] }))
    .Decode((list) => list.map((each) => each * 2))
    .Encode((list) => list.map((each) => each / 2))
  const Defaults = O({
    unix: Type.Date({ unix: 's', default: new Date(5000) }),
    day: Type.Date({ format: 'date', default: () => new Date(0) }),
    text: Type.Date({ default: '2020-02-29' }),
    bytes: Type.Uint8Array({ default: Uint8Array.of(1) }),
    page: O({ size: Type.Integer({ default: 20 }) }, { default: {} }),
    decoded: Stamp,
  })
  t.strictSame(write(Defaults, {}), {
    unix: 5,
    day: '1970-01-01',
    text: '2020-02-29',
    bytes: 'AQ==',
    page: { size: 20 },
    decoded: [1],
  })
})

t.test("the app's TypeSystemPolicy does not loosen a request", async (t) => {
  const usual = { ...TypeSystemPolicy }
  t.teardown(() => void Object.assign(TypeSystemPolicy, usual))
  for (const InstanceMode of ['freeze', 'clone']) {
    Object.assign(TypeSystemPolicy, { AllowNaN: true, AllowArrayObject: true, InstanceMode })
    t.equal(bind(Type.Number(), JSON.parse('1e999')), REFUSED)
    t.equal(bind(O({ length: I }), []), REFUSED)
    t.strictSame(bind(O({ a: Type.Integer({ minimum: 1, default: 2 }) }), {}), { a: 2 })
    t.match(TypeSystemPolicy, { AllowNaN: true, AllowArrayObject: true })
  }
})

t.test('a registered format may answer with a match', async (t) => {
  FormatRegistry.Set('digits', (text) => /^\d+$/.exec(text) as never)
  const Digits = Type.String({ format: 'digits' })
  for (const dialect of ['json', 'text'])
    t.strictSame([bind(Digits, '12', dialect), bind(Digits, 'a', dialect)], ['12', REFUSED])
})

t.test('the registries of both the ESM and the CommonJS copy count', async (t) => {
  for (const order of [
    ['esm', 'cjs'],
    ['cjs', 'esm'],
  ]) {
    const taken = await output(process.execPath, ['test/lib/schemas/fixtures/two-copies.js', ...order])
    t.strictSame(JSON.parse(taken), [['good'], ['good'], ['good']], order.join(' then '))
  }
})
