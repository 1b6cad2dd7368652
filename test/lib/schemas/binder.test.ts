import { HttpError } from '#build/lib/core/http-error.js'
import { ValidationFailure } from '#build/lib/schemas/bind/binder.js'
import { SchemaCompiler } from '#build/lib/schemas/compiler.js'
import { TypedScalar } from '#build/lib/schemas/values.js'
import { Kind, Type, TypeRegistry } from '@sinclair/typebox'
import { Refine } from 'fastify-iris'
import { parse } from 'node:querystring'
import t from 'tap'
import { refuses } from '../../support/app.js'

const compiler = new SchemaCompiler({ isbn: /^\d{13}$/g, even: (text) => text.length % 2 === 0 })
const [S, I, O] = [Type.String(), Type.Integer(), Type.Object]

/** The bound value, or `pointer keyword` for each issue. */
function bind(schema, value, dialect = 'json') {
  const bound = compiler.binder(schema, 'The schema').bind(value, dialect)
  return bound instanceof ValidationFailure
    ? bound.issues.map((each) => `!${each.pointer} ${each.keyword}`).join()
    : bound
}
const query = (fields, text) => bind(O(fields), parse(text), 'form')
const issuesOf = (schema, value) => compiler.binder(schema, 'The schema').bind(value, 'json').issues
const Link = Type.Transform(S)
  .Decode((text) => new URL(text))
  .Encode((url) => url.href)

t.test('text is converted strictly', async (t) => {
  const fields = { s: S, i: I, n: Type.Number(), b: Type.Boolean(), big: Type.BigInt() }
  const some = Type.Partial(
    O({ ...fields, is: Type.Array(I), ss: Type.Array(S), at: Type.Date() }),
  ).properties
  const cases = {
    's=01230&i=007&n=1e3&b=on': { s: '01230', i: 7, n: 1000, b: true },
    's=&i=&b=%20&is=&at=': { s: '' },
    'is=1,2,3&ss=a,b': { is: [1, 2, 3], ss: ['a,b'] },
    'is=1&is=&is=3': { is: [1, 3] },
    'b=0&b=1': { b: true },
    'is[5]=2&is[0]=1&ss[]=a': { is: [1, 2], ss: ['a'] },
    'big=-9223372036854775808': { big: -(2n ** 63n) },
    'at=2020-02-29t12:00:00.5%2B01:00': { at: new Date('2020-02-29T11:00:00.500Z') },
    'x.y=1&x=2': {},
    'i=1.5&n=0x10&b=yes': '!/i type,!/n type,!/b type',
    'i=1e3&n=Infinity': '!/i type,!/n type',
    'i=9007199254740992&n=9007199254740993': '!/i type,!/n type',
    's=a&s=b&is=1,,2': '!/s type,!/is/1 type',
    [`big=${'9'.repeat(101)}`]: '!/big type',
    'at=2021-02-29': '!/at type',
    'at=2020-02-29T12:00:00': '!/at type',
    'at=1600000000': '!/at type',
  }
  for (const [text, expected] of Object.entries(cases)) t.strictSame(query(some, text), expected, text)
  t.strictSame(query({ 'a.b': I, m: Type.Record(S, I) }, 'a.b=1&m[7]=2&m[x.y]=3'), {
    'a.b': 1,
    m: { 7: 2, 'x.y': 3 },
  })
  t.strictSame(query({ u: Type.Union([I, Type.Null()]), e: Type.Enum({ a: 1 }) }, 'u=null&e=1'), {
    u: null,
    e: 1,
  })
  t.strictSame(query({ p: Type.Tuple([I, I]) }, 'p=1,2'), { p: [1, 2] })
  t.throws(() => query({ a: S }, 'a=1&a.b=2'), { statusCode: 400 })
  const Nested = Type.Recursive((This) => Type.Union([I, Type.Array(This), Type.Tuple([This])]))
  t.match(query({ a: Nested }, 'a=x'), /^!\/a/)
})

t.test('dates, bytes and 64-bit integers', async (t) => {
  const at = new Date(1_600_000_000_123)
  const unix = (unit) => Type.Date({ unix: unit })
  t.strictSame(bind(unix('s'), 1_600_000_000.123), at)
  t.strictSame(bind(unix('ms'), '1600000000123', 'text'), at)
  t.strictSame(bind(unix('ns'), 1_600_000_000_123_456_789n), at)
  t.strictSame(bind(unix('s'), at.toISOString()), at)
  t.equal(bind(unix('s'), '1600000000'), '! type')
  t.equal(bind(unix('s'), 1e20), '! type')
  t.equal(bind(Type.Date({ minimumTimestamp: 0 }), '1969-12-31'), '! minimumTimestamp')
  t.strictSame(bind(Type.Uint8Array(), 'AQI='), Uint8Array.of(1, 2))
  t.equal(bind(Type.Uint8Array(), 'A*I='), '! type')
  t.equal(bind(Type.BigInt({ maximum: 2n ** 63n - 1n }), 2n ** 63n), '! maximum')
  t.equal(bind(Type.BigInt(), 5), 5n)
  t.equal(bind(Type.BigInt(), 1e20), '! type')
  t.equal(bind(I, 1e20), '! type')
  t.equal(bind(Type.Number(), 10n ** 20n), 1e20)
})

t.test('constraints and formats', async (t) => {
  TypeRegistry.Set('Odd', (_schema, value) => Number(value) % 2 === 1)
  const format = (name) => Type.String({ format: name })
  const cases = [
    [Type.String({ maxLength: 2 }), 'ab', 'abc', 'maxLength'],
    [Type.String({ pattern: '^\\p{L}/$' }), 'é/', '1/', 'pattern'],
    [Type.RegExp(/^a$/gi), 'A', 'b', 'pattern'],
    [Type.TemplateLiteral('on${a|b}'), 'ona', 'onc', 'pattern'],
    [Type.Number({ multipleOf: 0.01 }), 19.99, 19.995, 'multipleOf'],
    [Type.Integer({ exclusiveMinimum: 0 }), 1, 0, 'exclusiveMinimum'],
    [Type.Array(I, { maxItems: 1 }), [1], ['a', 'b'], 'maxItems'],
    [Type.Array(I, { contains: Type.Literal(1) }), [2, 1], [2], 'contains'],
    [
      Type.Array(Type.Any(), { uniqueItems: true }),
      [[[1], 2], [[1, 2]], 1, '1'],
      [
        { a: 1, b: 2 },
        { b: 2, a: 1 },
      ],
      'uniqueItems',
    ],
    [Type.Not(S), 1, 'a', 'not'],
    [Type.Unsafe({ type: 'string', enum: ['a'] }), 'a', 'b', 'enum'],
    [Type.Unsafe({ type: ['string', 'null'] }), null, 1, 'anyOf'],
    [Type.Unsafe({ [Kind]: 'Odd' }), 1, 2, 'kind'],
    [Type.Literal("a\\'\n"), "a\\'\n", 'a', 'const'],
    [format('email'), 'a@example.com', 'a@', 'format'],
    [format('date-time'), '2020-02-29T00:00:00Z', '2020-02-30T00:00:00Z', 'format'],
    [format('url'), 'https://example.com', 'javascript:1', 'format'],
    [format('hexcolor'), '#A1b', '#12345', 'format'],
    [format('rgb'), 'rgb(0, 128,255)', 'rgb(0,0,256)', 'format'],
    [format('rgba'), 'rgba(0%,5%,100%,.5)', 'rgba(0,0,0,2)', 'format'],
    [format('isbn'), '9780000000002', '97', 'format'],
    [format('even'), 'ab', 'a', 'format'],
  ]
  for (const [schema, good, bad, keyword] of cases) {
    for (const dialect of ['json', 'typed']) {
      t.strictSame(bind(schema, good, dialect), good)
      t.equal(bind(schema, bad, dialect), `! ${keyword}`)
    }
  }
  const links = Type.Array(Link, { uniqueItems: true })
  t.equal(bind(links, ['http://a/', 'http://b/']).length, 2)
  t.equal(bind(links, ['http://a/', 'http://a/']), '! uniqueItems')
})

t.test('defaults, unknown keys and absence', async (t) => {
  const Page = O(
    { size: Type.Integer({ default: 20 }), tags: Type.Array(S, { default: [] }) },
    { default: {} },
  )
  bind(Page, undefined).tags.push('changed')
  t.strictSame(bind(O({ page: Page }), { x: 1 }), { page: { size: 20, tags: [] } })
  t.equal(bind(Page, { size: null }), '!/size type')
  t.equal(bind(Type.Optional(O({ a: I })), undefined), undefined)
  t.equal(bind(Type.Optional(O({ a: I })), null), '! type')
  t.equal(bind(Type.Union([S, Type.Undefined()]), undefined), undefined)
  t.equal(bind(O({ a: Type.Any(), toString: S }), {}), '!/a required,!/toString required')
  t.equal(bind(O({}, { additionalProperties: false }), { 'a/b': 1 }), '!/a~1b additionalProperties')
  t.equal(bind(Type.Record(S, I), JSON.parse('{"__proto__":1}')), '!/__proto__ additionalProperties')
  t.strictSame(bind(O({ 'a\\\n': I, '': I }), { 'a\\\n': 1, '': 2 }), { 'a\\\n': 1, '': 2 })
})

t.test("an object whose tag names a branch gets that branch's errors", async (t) => {
  const Event = Type.Union([
    O({ kind: Type.Literal('made'), version: Type.Literal(1) }),
    O({ kind: Type.Literal('sent'), version: Type.Literal(1), to: S }),
    Type.Null(),
  ])
  t.equal(bind(Event, { kind: 'sent', version: 2 }), '!/version const,!/to required')
  t.equal(bind(Event, { kind: 'sent', version: '2', to: 'a' }, 'text'), '!/version const')
  t.equal(bind(Event, { kind: 'lost', version: 1 }), '!/kind anyOf')
  t.equal(bind(Event, { version: 1 }), '!/kind required')
  t.equal(bind(Event, null), null)
  t.match(issuesOf({ ...Event, errorMessage: 'No event' }, { kind: 'sent' }), [{ message: 'No event' }])
})

t.test("a union's errors are those of the branch that text or YAML was meant for", async (t) => {
  const Row = O({ id: I, name: S })
  t.equal(query({ rows: Type.Union([Type.Array(Row), Row]) }, 'rows.id=1'), '!/rows/name required')
  const Versioned = Type.Union([O({ v: Type.Literal(1) }), O({ v: Type.Literal(2), a: S, b: S })])
  const version = (number) => bind(Versioned, { v: new TypedScalar(String(number), number) }, 'typed')
  t.equal(version(2), '!/a required,!/b required')
  t.equal(version(3), '!/v anyOf')
})

t.test('the text null stays text where a branch takes it so, at any depth', async (t) => {
  const Note = Type.Union([O({ text: Type.Null() }), O({ text: S })])
  t.strictSame(query({ note: Note }, 'note.text=null'), { note: { text: 'null' } })
  t.strictSame(query({ n: Type.Union([Type.Null(), I]) }, 'n=null'), { n: null })
})

t.test('the work on a recursive intersection grows in step with its depth', async (t) => {
  let calls = 0
  const counting = new SchemaCompiler({ counted: () => ++calls > 0 })
  const name = Type.String({ format: 'counted' })
  const schema = Type.Recursive((Self) =>
    O({ name, next: Type.Optional(Type.Intersect([Type.Tuple([Self]), Type.Array(Self)])) }),
  )
  const nest = (depth) => ({ name: 'n', ...(depth > 1 && { next: [nest(depth - 1)] }) })
  t.strictSame(counting.binder(schema, 'The schema').bind(nest(14), 'json'), nest(14))
  t.equal(calls, 14)
})

t.test('the work on a recursive union grows in step with its depth', async (t) => {
  const DEPTH = 14
  let calls = 0
  const counting = new SchemaCompiler({ counted: () => ++calls > 0 })
  const node = (kind, next) => O({ name: Type.String({ format: 'counted' }), next, kind: Type.Literal(kind) })
  const twice = (Self) => Type.Intersect([Type.Tuple([Self]), Type.Array(Self)])
  const schemas = {
    tagged: (Self) => [node('a', Type.Array(Self)), node('b', Type.Array(Self))],
    'with an intersection that reads its items twice': (Self) => [node('a', twice(Self))],
    'with two patterns for one key': (Self) => {
      const { next, ...properties } = node('a', Type.Array(Self)).properties
      return [O(properties, { patternProperties: { '^n.x': next, xt$: next } }), node('b', S)]
    },
  }
  for (const [name, branchesOf] of Object.entries(schemas)) {
    const schema = Type.Recursive((Self) => Type.Union([...branchesOf(Self), Type.Null()]))
    for (const kinds of ['a', 'z', 'az']) {
      const nest = (depth) =>
        depth === 0 ? null : { name: 'n', next: [nest(depth - 1)], kind: kinds[depth % kinds.length] }
      calls = 0
      counting.binder(schema, 'The schema').bind(nest(DEPTH), 'json')
      // An unknown tag at the top is refused before any field is read.
      t.ok((kinds === 'z' || calls > 0) && calls <= 4 * DEPTH, `${name}, with tags ${kinds}: ${calls} calls`)
    }
  }
})

t.test('the work on nested unions with no tag grows in step with their depth', async (t) => {
  const DEPTH = 12
  let calls = 0
  const counting = new SchemaCompiler({ counted: () => ++calls > 0 })
  let schema = Type.String({ format: 'counted' })
  let value = 'leaf'
  for (let level = 0; level < DEPTH; level++) {
    schema = Type.Union(['a', 'b'].map((key) => O({ next: schema, [key]: Type.Optional(S) })))
    value = { next: value, b: 'b' }
  }
  t.strictSame(counting.binder(schema, 'The schema').bind(value, 'json'), value)
  t.ok(calls <= 4 * DEPTH, `${calls} calls`)
})

t.test('unions, intersections and references', async (t) => {
  const Pet = Type.Union([
    O({ kind: Type.Literal('cat'), lives: I }),
    O({ kind: Type.Literal('dog'), name: S }),
  ])
  t.strictSame(bind(Pet, { kind: 'dog', name: 'Rex', lives: 1 }), { kind: 'dog', name: 'Rex' })
  t.equal(bind(Pet, { kind: 'dog' }), '!/name required')
  t.strictSame(issuesOf(Pet, { kind: 'cow' }), [
    { pointer: '/kind', message: 'Expected "cat" or "dog"', keyword: 'anyOf' },
  ])
  t.strictSame(bind(Type.Union([O({ a: I }), O({ a: I, b: I })]), { a: 1, b: 2, c: 3 }), { a: 1, b: 2 })
  t.strictSame(bind(Type.Intersect([Pet, O({ id: I })]), { kind: 'cat', lives: 9, id: 1, x: 1 }), {
    kind: 'cat',
    lives: 9,
    id: 1,
  })
  t.equal(
    bind(Type.Intersect([O({ a: I }), O({})], { unevaluatedProperties: false }), { a: 1, x: 1 }),
    '!/x additionalProperties',
  )
  const Rows = Type.Intersect([
    O({ rows: Type.Array(O({ a: I })) }),
    O({ rows: Type.Array(O({ b: I }), { maxItems: 1 }) }),
  ])
  t.strictSame(bind(Rows, { rows: [{ a: 1, b: 2, c: 3 }] }), { rows: [{ a: 1, b: 2 }] })
  t.equal(bind(Rows, { rows: Array(2).fill({ a: 1, b: 2 }) }), '!/rows maxItems')

  const chain = (key) => Type.Recursive((This) => O({ [key]: I, next: Type.Optional(This) }))
  const both = { a: 1, b: 2, next: { a: 3, b: 4 } }
  t.strictSame(bind(Type.Intersect([chain('a'), chain('b')]), both), both)
  t.equal(bind(chain('a'), { a: 1, next: { a: 2, next: {} } }), '!/next/next/a required')
  const Module = Type.Module({ A: O({ b: Type.Optional(Type.Ref('B')) }), B: O({ a: Type.Ref('A') }) })
  t.strictSame(bind(Module.Import('A'), { b: { a: { x: 1 } } }), { b: { a: {} } })

  let calls = 0
  const Counted = Refine(I, () => void calls++)
  const Either = Type.Recursive((This) => Type.Union([O({ in: This, a: I }), O({ in: This, b: I }), Counted]))
  bind(
    Either,
    Array.from({ length: 40 }).reduce((inner) => ({ in: inner, a: 'x', b: 1 }), 1),
  )
  t.equal(calls, 2, 'nested unions do not multiply the work')
})

t.test('transforms, rules and messages', async (t) => {
  t.equal(bind(O({ link: Link }), { link: 'http://a/' }).link.host, 'a')
  t.notMatch(JSON.stringify(issuesOf(Link, 'secret')), 'secret')
  const Known = Type.Transform(S).Decode(() => {
    throw new HttpError(400, 'Not known')
  })
  t.match(issuesOf(Known.Encode(String), 'a'), [{ keyword: 'decode', message: 'Not known' }])

  const Stay = Refine(
    O({ from: Type.Date(), to: Type.Date() }),
    ({ from, to }) => to > from || { to: 'Too early' },
  )
  t.strictSame(
    issuesOf(O({ stay: Type.Optional(Stay) }), { stay: { from: '2020-01-02', to: '2020-01-01' } }),
    [{ pointer: '/stay/to', keyword: 'refine', message: 'Too early' }],
  )
  t.equal(bind(Stay, { from: '2020-01-02' }), '!/to required', 'a rule sees only valid values')
  const Length = Type.Transform(Refine(S, (text) => text.startsWith('a')))
    .Decode((text) => text.length)
    .Encode(String)
  t.equal(
    bind(
      Refine(Length, (length) => length === 2),
      'ab',
    ),
    2,
  )
  await refuses(t, () => bind(Refine(S, (async () => true) as never), 'a'), 'IRIS_SCHEMA', 'promise')

  const Named = O({
    a: Type.String({ errorMessage: 'Mine' }),
    b: Type.Integer({ minimum: 1, errorMessage: { minimum: 'Low' } }),
  })
  t.match(issuesOf(Named, { b: 0 }), [{ message: 'Mine' }, { message: 'Low' }])
  t.equal(issuesOf(Type.Array(I), Array(1000).fill('x')).length, 20)
})

t.test('a schema that cannot work says why', async (t) => {
  const cases = [
    [Type.Integer({ default: 'x' }), 'default'],
    [Type.String({ pattern: '(' }), 'regular expression'],
    [Type.String({ maxLength: '5' as never }), 'maxLength'],
    [Type.Date({ unix: 'h' }), 'unix'],
    [O({ f: Type.Function([], S) }), 'cannot be sent'],
    [Type.Array(undefined as never), 'circular'],
    [Type.Recursive((This) => Type.Union([This, S])), 'itself'],
    [{ name: S }, 'not a TypeBox'],
  ]
  for (const [schema, reason] of cases) await refuses(t, () => bind(schema, 1), 'IRIS_SCHEMA', reason)
})

t.test('writing keeps the declared fields, and never coerces', async (t) => {
  const write = (schema, value) => compiler.jsonWriter(schema, 'The schema')(value)
  class Row {
    secret = 1
    get a() {
      return 1
    }
  }
  const Some = O({ a: Type.Optional(I), b: Type.Optional(S), c: Type.Integer({ default: 3 }) })
  t.equal(
    write(Type.Array(Some), [new Row(), { b: null }, { toJSON: () => ({ b: '"\ud800' }) }]),
    '[{"a":1,"c":3},{"c":3},{"b":"\\"\\ud800","c":3}]',
  )
  t.equal(
    write(O({ link: Link, bytes: Type.Uint8Array() }), { link: new URL('http://a'), bytes: Buffer.of(1) }),
    '{"link":"http://a/","bytes":"AQ=="}',
  )
  const dates = Type.Tuple([S, Type.String({ format: 'date' }), Type.Date({ unix: 'ns' })])
  t.equal(write(dates, Array(3).fill(new Date(1))), '["1970-01-01T00:00:00.001Z","1970-01-01",1000000]')
  t.equal(write(Type.Array(Type.Any()), [null, undefined]), '[null,null]')
  t.throws(() => write(Type.Array(Type.Any()), [() => 1]), { code: 'IRIS_RESULT_FORMAT' })
  for (const a of ['1', NaN, 1.5])
    await refuses(t, () => write(Type.Array(Some), [{ a }]), 'IRIS_RESULT_SHAPE', '/0/a')
})
