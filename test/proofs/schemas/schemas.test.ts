// What a schema says is what is received, sent and documented. The variables SEED and RUNS choose other and more schemas.
import iris, { Args, Body, Controller, Cookie, Header, Params, Post, Query, Returns } from 'fastify-iris'
import { inspect, isDeepStrictEqual } from 'node:util'
import t from 'tap'
import { lint, validatorOf } from '../../plugins/openapi/support.js'
import { appWith, refuses } from '../../support/app.js'
import { seeded } from '../../support/random.js'
import { LEAVES, WRAPPERS } from './constructs.js'
import { ALONE, LIBRARIES } from './libraries.js'
import { SOURCES } from './sources.js'

const SEED = Number(process.env.SEED ?? 1)
const RUNS = Number(process.env.RUNS ?? 15)

/** Each spelling of each leaf, each spelling of each wrapper around a random leaf, and some deeper schemas. */
function casesOf(library, random) {
  const spellings = (kinds) =>
    Object.keys(kinds).flatMap((kind) =>
      [library[kind] ?? []]
        .flat()
        .map((spelling, index) => ({ kind, spelling, name: `${kind}${index || ''}` })),
    )
  const [leaves, wrappers] = [spellings(LEAVES), spellings(WRAPPERS)]
  const inner = leaves.filter(({ spelling }) => !ALONE.has(spelling))
  const chains = [
    ...leaves.map((leaf) => [leaf]),
    ...wrappers.map((wrapper) => [random.pick(inner), wrapper]),
    ...Array.from({ length: RUNS }, () => [random.pick(inner), random.pick(wrappers), random.pick(wrappers)]),
  ]
  return chains.map(([leaf, ...around]) => {
    const draw = around.reduce(
      (inner, { kind }) =>
        () =>
          WRAPPERS[kind](inner, random),
      () => random.pick(LEAVES[leaf.kind]),
    )
    return {
      name: around.reduce((inner, { name }) => `${name}(${inner})`, leaf.name),
      schema: library.root(around.reduce((inner, { spelling }) => spelling(inner), leaf.spelling)),
      samples: around.length === 0 ? LEAVES[leaf.kind] : [draw(), draw()],
      isWord: around.length === 0 && LEAVES[leaf.kind].some(({ sent }) => SOURCES.header(sent)),
      isOneWay: leaf.kind === 'oneWay',
    }
  })
}

const PARTS = {
  '/body': Body,
  '/query': Query,
  '/header': Header,
  '/cookie': Cookie,
  '/path/{value}': Params,
}

/** A controller for each part of a request that the case is sent in. */
function controllersFor({ schema, isWord, isOneWay }, prefix, answer) {
  return Object.entries(PARTS)
    .slice(0, isWord ? undefined : 2)
    .map(([path, Part]) => {
      @Controller(prefix)
      class Echo {
        @Post(path)
        @Args(Part(schema))
        @Returns(isOneWay ? { type: 'object' } : schema)
        echo(given) {
          return answer(given)
        }
      }
      return Echo
    })
}

/** Leaves out what does not tell two values apart for a method: the prototype of an object, and keys with no value. */
function plain(value) {
  if (value instanceof Uint8Array) return Buffer.from(value)
  if (typeof value !== 'object' || value === null || value instanceof Date) return value
  if (Array.isArray(value)) return value.map(plain)
  return Object.fromEntries(
    Object.entries(value).flatMap(([key, each]) => (each === undefined ? [] : [[key, plain(each)]])),
  )
}

for (const [title, library] of Object.entries(LIBRARIES)) {
  if (process.env.ONLY && !title.includes(process.env.ONLY)) continue
  await t.test(title, async (t) => {
    const faults: string[] = []
    let got, returned
    const answer = (given) => ((got = given), { value: returned })
    let cases = casesOf(library, seeded(SEED))
    if (process.env.EACH) {
      const good = []
      for (const each of cases) {
        try {
          await (await appWith(t, iris, { controllers: controllersFor(each, '/x', answer) })).ready()
          good.push(each)
        } catch (e) {
          faults.push(`${each.name} START ${e.message}`)
        }
      }
      cases = good
    }
    const controllers = cases.flatMap((each, index) => controllersFor(each, `/${index}`, answer))
    const app = await appWith(
      t,
      iris,
      { controllers, openapi: { path: false } },
      { logger: { level: 'error', stream: { write: (line) => faults.push(JSON.parse(line).err?.message) } } },
    )
    await app.ready()
    const document = app.swagger()
    const misfitOf = validatorOf(document)

    for (const [index, { name, samples, isWord, isOneWay }] of cases.entries()) {
      for (const sample of samples) {
        const note = (stage, found) =>
          faults.push(
            `${name}, ${stage}: ${inspect(sample.sent, { depth: 9, breakLength: Infinity })} gave ${inspect(found, { depth: 9, breakLength: Infinity })}`,
          )
        for (const [source, spell] of Object.entries(SOURCES)) {
          const request = spell(sample.sent)
          if (request === undefined || !(isWord || /body|query/.test(request.url))) continue
          ;[got, returned] = [undefined, structuredClone(sample.returned)]
          const response = await app.inject({ ...request, method: 'POST', url: `/${index}${request.url}` })
          if (got === undefined) note(source, response.body)
          else if (!isDeepStrictEqual(plain(got), { value: sample.got })) note(source, got)
          else if (!isOneWay && !isDeepStrictEqual(response.json(), { value: sample.back }))
            note('response', response.json())
          else continue
          break
        }
        const { requestBody, responses } = document.paths[`/${index}/body`].post
        for (const [stage, { content }, value] of [
          ['request', requestBody, sample.sent],
          ['response', responses[200], sample.back],
        ]) {
          const misfit = misfitOf(content['application/json'].schema, { value })
          if (misfit !== undefined) note(`the document's ${stage}`, misfit)
        }
        const [parameter] = document.paths[`/${index}/query`].post.parameters
        const misfit = misfitOf(parameter.schema ?? parameter.content['application/json'].schema, sample.sent)
        if (misfit !== undefined) note("the document's parameter", misfit)
      }
    }
    for (const each of cases.filter(({ isOneWay }) => isOneWay)) {
      const controllers = controllersFor({ ...each, isOneWay: false }, '/x', answer)
      await refuses(t, () => appWith(t, iris, { controllers }), 'IRIS_SCHEMA', 'one way')
    }
    const linted = await lint(document)
    if (process.env.EACH)
      console.log([...new Set([...faults, ...linted])].map((each) => `@@ ${title}: ${each}`).join('\n'))
    t.strictSame(faults, [], `${cases.length} schemas are received, sent and described`)
    t.strictSame(linted, [], 'the document passes the linter')
  })
}
