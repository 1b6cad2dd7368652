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
const RUNS = Number(process.env.RUNS ?? 8)

/** Each spelling of each leaf, each spelling of each wrapper around a random leaf, and some deeper schemas. */
function casesOf(library, random) {
  const { object, outermost = (schema) => schema } = library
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
    const schema = around.reduce((each, { spelling }) => spelling(each), leaf.spelling)
    const draw = around.reduce(
      (each, { kind }) =>
        () =>
          WRAPPERS[kind](each, random),
      () => random.pick(LEAVES[leaf.kind]),
    )
    return {
      name: around.reduce((each, { name }) => `${name}(${each})`, leaf.name),
      whole: outermost(schema),
      holder: outermost([object].flat()[0](schema)),
      samples: around.length === 0 ? LEAVES[leaf.kind] : [draw(), draw()],
      isOneWay: leaf.kind === 'oneWay',
    }
  })
}

/** The argument of each route that a source may ask for. That of a bare route is the value, and any other is `{ a: value }`. */
const ROUTES = {
  whole: { path: '/whole', isBare: true, argument: Body },
  named: { path: '/named', isBare: true, argument: (schema) => Query('a', schema) },
  body: { path: '/body', argument: Body },
  query: { path: '/query', argument: Query },
  header: { path: '/header', argument: Header },
  cookie: { path: '/cookie', argument: Cookie },
  path: { path: '/path/{a}', argument: Params },
}

const routeOf = ({ url }) => ROUTES[/\w+/.exec(url)[0]]

function requestsFor({ sent }) {
  return Object.entries(SOURCES).flatMap(([source, spell]) =>
    spell(sent) ? [{ source, ...spell(sent) }] : [],
  )
}

function controllersFor({ whole, holder, samples, isOneWay }, prefix, answer) {
  return [...new Set(samples.flatMap(requestsFor).map(routeOf))].map(({ path, isBare, argument }) => {
    const schema = isBare ? whole : holder
    const isEchoed = !isOneWay && argument === Body
    @Controller(prefix)
    class Echo {
      @Post(path)
      @Args(argument(schema))
      @(isEchoed ? Returns(schema) : () => undefined)
      echo(given) {
        const returned = answer(isBare ? given : given.a)
        return !isEchoed ? undefined : isBare ? returned : { a: returned }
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
  const entries = Object.entries(value).filter(([, each]) => each !== undefined)
  return Object.fromEntries(entries.map(([key, each]) => [key, plain(each)]))
}

const show = (value) => inspect(value, { depth: 9, breakLength: Infinity, compact: true })

for (const [title, library] of Object.entries(LIBRARIES)) {
  await t.test(title, async (t) => {
    const faults: string[] = []
    let got, returned
    const answer = (given) => {
      got = plain(given)
      return returned
    }
    const cases = casesOf(library, seeded(SEED))
    const controllers = cases.flatMap((each, index) => controllersFor(each, `/${index}`, answer))
    const app = await appWith(t, iris, { controllers, openapi: { path: false } })
    await app.ready()
    const document = app.swagger()
    const misfitOf = validatorOf(document)

    for (const [index, { name, samples, isOneWay }] of cases.entries()) {
      for (const sample of samples) {
        const note = (stage, found) =>
          faults.push(`${name}, ${stage}: ${show(sample.sent)} gave ${show(found)}`)
        const checkFit = (stage, { schema, content }, value) => {
          const misfit = misfitOf(schema ?? content['application/json'].schema, value)
          if (misfit !== undefined) note(`the document's ${stage}`, misfit)
        }
        for (const request of requestsFor(sample)) {
          const { path, isBare } = routeOf(request)
          const held = (value) => (isBare ? value : { a: value })
          ;[got, returned] = [undefined, structuredClone(sample.returned)]
          const response = await app.inject({ ...request, method: 'POST', url: `/${index}${request.url}` })
          if (!isDeepStrictEqual(got, sample.got)) note(request.source, got ?? response.body)

          const { parameters, requestBody, responses } = document.paths[`/${index}${path}`].post
          if (requestBody === undefined) checkFit('parameter', parameters[0], sample.sent)
          else checkFit('request', requestBody, held(sample.sent))
          if (requestBody === undefined || isOneWay || got === undefined) continue
          const [type] = response.headers['content-type'].split(';')
          if (type === 'application/octet-stream' && type in responses[200].content) continue
          const back = type.endsWith('json') ? response.json() : type
          if (!isDeepStrictEqual(back, held(sample.back))) note('response', back)
          else checkFit('response', responses[200], back)
        }
      }
    }
    const linted = await lint(document)
    t.strictSame([...new Set(faults)], [], `${cases.length} schemas are received, sent and described`)
    t.strictSame(linted, [], 'the document passes the linter')

    for (const each of cases.filter(({ isOneWay }) => isOneWay)) {
      const controllers = controllersFor({ ...each, isOneWay: false }, '/', answer)
      await refuses(t, () => appWith(t, iris, { controllers }), 'IRIS_SCHEMA', 'one way')
    }
  })
}
