import { stringifyData } from '#build/lib/core/data.js'
import { Binder, ValidationFailure } from '#build/lib/schemas/bind/binder.js'
import { SchemaCompiler } from '#build/lib/schemas/compiler.js'
import { DEFAULT_LIMITS } from '#build/lib/schemas/limits.js'
import { stepBuilder } from '#build/lib/schemas/walk/steps.js'
import { encoderFor, jsonWriter } from '#build/lib/schemas/write/encoder.js'
import { Type } from '@sinclair/typebox'
import fc from 'fast-check'
import { deepStrictEqual, equal, ok } from 'node:assert'
import { execFileSync } from 'node:child_process'
import { inspect } from 'node:util'
import t from 'tap'
import { calls, formats, HOSTILE, typesFor } from './arbitraries.js'

const settings = { seed: Number(process.env.SEED ?? 20), numRuns: Number(process.env.RUNS ?? 400) }
const compiler = new SchemaCompiler(formats)
const limits = { ...DEFAULT_LIMITS, errors: 3, keys: 3, mismatches: 1 }
const show = (value) => inspect(value, { depth: null })

const casesFor = (use) =>
  typesFor(use).chain(({ schema, values }) =>
    fc.tuple(fc.constant(schema), fc.array(values, { minLength: 12, maxLength: 12 })),
  )

/** What an action gave or threw, and how often it called the app's code. */
function observe(action) {
  for (const name of Object.keys(calls)) calls[name] = 0
  try {
    return { outcome: { value: action() }, calls: { ...calls } }
  } catch (error) {
    return { outcome: { error: `${error.code}: ${error.message}` }, calls: { ...calls } }
  }
}

/** Compares the two ways on one value, and tells whether the value was taken. */
function agree(generated, walker, value) {
  const before = show(value)
  const [actual, expected] = [generated, walker].map((action) => observe(() => action(value)))
  deepStrictEqual(actual.outcome, expected.outcome, show({ value, actual, expected }))
  for (const name of Object.keys(calls))
    ok(actual.calls[name] <= expected.calls[name], `more calls of ${name}`)
  deepStrictEqual(show(value), before, 'the input has changed')
  const { value: given, error } = expected.outcome
  return (
    error === undefined && !(given instanceof ValidationFailure || given?.bound instanceof ValidationFailure)
  )
}

/** Runs the property, and makes sure that it met many good and many bad values. */
function holds(t, use, pairFor) {
  const counts = { taken: 0, refused: 0 }
  const property = fc.property(casesFor(use), ([schema, values]) => {
    const [generated, walker] = pairFor(compiler.shape(schema, 'The schema'))
    for (const value of values) counts[agree(generated, walker, value) ? 'taken' : 'refused']++
  })
  fc.assert(property, { ...settings, endOnFailure: true, includeErrorInReport: true })
  t.ok(Math.min(counts.taken, counts.refused) > settings.numRuns / 4, JSON.stringify(counts))
}

/** The generated binder and the walker's. Each also tells how many objects it counted against the limit. */
function bindersOf(shape, mode, isPatch = false) {
  return [undefined, stepBuilder].map((builder) => {
    const binder = new Binder(shape, compiler.vocabulary, limits, false, builder)
    return (value) => {
      let objects = 0
      const bound = binder.bind(value, mode, false, () => ({ add: (count) => (objects += count) }), isPatch)
      return { bound, objects }
    }
  })
}

/** A library that shows what was converted for it. It refuses a value whose mismatches made the binder try it in pieces. */
function showingLibrary() {
  let isTried = false
  const judge = (value) => {
    const outcome = isTried
      ? new ValidationFailure([{ pointer: '', keyword: 'type', message: 'Tried', value }])
      : value
    isTried = false
    return outcome
  }
  return {
    compile: (_findFormat, maxErrors) => (maxErrors === limits.errors ? judge : () => (isTried = true)),
  }
}

for (const mode of ['json', 'typed', 'text', 'form']) {
  const use = mode === 'form' ? 'text' : mode
  t.test(`generated code binds ${mode} as the walker does`, async (t) => {
    holds(t, use, (shape) => bindersOf(shape, mode))
  })
  t.test(`generated code converts ${mode} for a library as the walker does`, async (t) => {
    holds(t, use, (shape) => bindersOf({ ...shape, library: showingLibrary() }, mode))
  })
}

t.test('generated code binds a PATCH as the walker does', async (t) => {
  holds(t, 'json', (shape) => bindersOf(shape, 'json', true))
})

t.test('generated code writes JSON as the walker does', async (t) => {
  holds(t, 'result', (shape) => {
    const encode = encoderFor(shape, 'json', stepBuilder)
    return [jsonWriter(shape), (value) => stringifyData(encode(value))]
  })
})

t.test('generated code encodes for other formats as the walker does', async (t) => {
  holds(t, 'result', (shape) => [encoderFor(shape, 'other'), encoderFor(shape, 'other', stepBuilder)])
})

for (const use of ['json', 'typed', 'text', 'result']) {
  t.test(
    `the branch that a type or a tag names is the one that trying all would take, for ${use}`,
    async (t) => {
      const verdictsOf = (schema) => {
        if (use === 'result') {
          const write = compiler.jsonWriter(schema, 'It')
          return (value) => observe(() => write(value)).outcome.value
        }
        const binder = compiler.binder(schema, 'It')
        return (value) => {
          const { value: bound } = observe(() => binder.bind(value, use)).outcome
          return bound instanceof ValidationFailure ? undefined : bound
        }
      }
      let taken = 0
      const unions = casesFor(use).filter(([schema]) =>
        schema.anyOf?.some(({ type }) => type === 'object' || type === 'array'),
      )
      const property = fc.property(unions, ([schema, values]) => {
        // A union with a message of its own tries every branch.
        const [byTag, byTrial] = [schema, { ...schema, errorMessage: 'No' }].map(verdictsOf)
        for (const value of values) {
          deepStrictEqual(byTag(value), byTrial(value), show(value))
          if (byTag(value) !== undefined) taken++
        }
      })
      fc.assert(property, {
        ...settings,
        numRuns: settings.numRuns / 4,
        endOnFailure: true,
        includeErrorInReport: true,
      })
      t.ok(taken > settings.numRuns / 4, `${taken} values were taken`)
    },
  )
}

t.test("a schema's text stays text", async () => {
  for (const text of HOSTILE) {
    const schema = Type.Object({
      [text]: Type.String({ default: text }),
      tagged: Type.Union([
        Type.Object({ [text]: Type.Literal(1) }),
        Type.Object({ [text]: Type.Literal(2) }),
      ]),
      literal: Type.Literal(text),
    })
    const given = { tagged: { [text]: 2 }, literal: text }
    const bound = compiler.binder(schema, 'It').bind(given, 'json')
    deepStrictEqual(bound, { ...given, [text]: text })
    equal(compiler.jsonWriter(schema, 'It')(bound), JSON.stringify({ [text]: text, ...given }))
  }
})

t.test('__proto__ never sets a prototype', async (t) => {
  t.throws(() => compiler.binder(Type.Object({ ['__proto__']: Type.String() }), 'It'), /cannot be named/)
  const given = JSON.parse('{"a":{"n":1},"__proto__":{"n":2}}')
  const Item = Type.Object({ n: Type.Integer(), m: Type.Integer({ default: 0 }) })
  const [object, record] = [Type.Object({ a: Item }), Type.Record(Type.String(), Item)]
  deepStrictEqual(compiler.binder(object, 'It').bind(given, 'json'), { a: { n: 1, m: 0 } })
  t.match(compiler.binder(record, 'It').bind(given, 'json').issues, [{ pointer: '/__proto__' }])
  for (const schema of [object, record])
    t.equal(compiler.jsonWriter(schema, 'It')(given), '{"a":{"n":1,"m":0}}')
})

t.test('a field is not read from Object.prototype, even one that is added later', async (t) => {
  const binder = compiler.binder(
    Type.Object({ isAdmin: Type.Optional(Type.Boolean()), n: Type.Integer({ default: 1 }) }),
    'It',
  )
  binder.bind({}, 'json')
  Object.defineProperty(Object.prototype, 'isAdmin', { value: true, configurable: true, writable: true })
  const bound = binder.bind({}, 'json')
  delete Object.prototype.isAdmin
  t.strictSame(bound, { n: 1 })
})

t.test('JSON that needs no change is not copied, and the rest leaves the input alone', async (t) => {
  const Line = Type.Object({ n: Type.Integer({ default: 1 }) })
  const binder = compiler.binder(Type.Object({ lines: Type.Array(Line) }), 'It')
  const [whole, partial] = [{ lines: [{ n: 2 }] }, { lines: [{ n: 2 }, {}] }]
  t.equal(binder.bind(whole, 'json'), whole)
  t.not(binder.bind(whole, 'typed'), whole)
  t.strictSame(binder.bind(partial, 'json'), { lines: [{ n: 2 }, { n: 1 }] })
  t.strictSame(partial, { lines: [{ n: 2 }, {}] })
})

t.test('where code cannot be generated, the walker does the work', async (t) => {
  const program = `
    import { SchemaCompiler } from '#build/lib/schemas/compiler.js'
    import { Type } from '@sinclair/typebox'
    const schema = Type.Array(Type.Object({ n: Type.Integer({ default: 1 }) }))
    const compiler = new SchemaCompiler()
    const bind = (value) => compiler.binder(schema, 'It').bind(value, 'json')
    console.log(compiler.jsonWriter(schema, 'It')(bind([{ other: 1 }])), bind([{ n: 'a' }]).issues[0].pointer)`
  const flags = ['--disallow-code-generation-from-strings', '--input-type=module', '--eval', program]
  t.equal(execFileSync(process.execPath, flags, { encoding: 'utf8' }), '[{"n":1}] /0/n\n')
})
