import sensible from '@fastify/sensible'
import { Type } from '@sinclair/typebox'
import iris, { Controller, Get, HttpError, Use } from 'fastify-iris'
import { events } from 'fastify-iris/realtime'
import t from 'tap'
import { errors } from 'undici'
import { appWith, collectLogs } from '../../support/app.js'
import { connect, start } from '../realtime/support.js'

const failure = (fields) => Object.assign(new Error('upstream secret'), fields)
const headers = { 'set-cookie': 'upstream=secret' }

const FOREIGN = {
  undici: () => new errors.ResponseError('upstream secret', 404, { headers, data: '' }),
  'headers as an instance': () => failure({ status: 401, headers: new Headers(headers) }),
  response: () => failure({ status: 403, response: { headers } }),
  getters: () => Object.create(failure({ statusCode: 404, headers })),
  'no status': () => failure({ response: {} }),
  'not exposed': () => failure({ statusCode: 429, headers, expose: false }),
  validation: () => failure({ statusCode: 400, headers, validation: [{ message: 'upstream secret' }] }),
}

function appThrowing(t, state, options = {}, server = {}) {
  const fail = () => {
    throw state.make()
  }
  @Controller()
  class Calls {
    GetThrown() {
      fail()
    }
    async GetRejected() {
      fail()
    }
    GetReturned() {
      return state.make()
    }
    @Get('/guard')
    @Use(fail)
    guarded() {}
  }
  @Controller('/handled')
  class Handled extends Calls {
    handleError() {}
  }
  return appWith(t, iris, { controllers: [Calls, Handled], ...options }, server)
}

const PATHS = ['thrown', 'rejected', 'returned', 'guard'].flatMap((path) => [`/${path}`, `/handled/${path}`])
const shape = { schema: Type.Object({ says: Type.String() }), body: (p) => ({ says: p.detail ?? p.title }) }

for (const options of [{}, { isolate: true }, { problems: { shape } }]) {
  t.test(`another service's error is a 500, with ${Object.keys(options)}`, async (t) => {
    const state = { make: FOREIGN.undici }
    const { lines, logger } = collectLogs('error')
    const app = await appThrowing(t, state, options, { logger })
    for (const [name, make] of Object.entries(FOREIGN)) {
      state.make = make
      for (const path of PATHS) {
        lines.length = 0
        const answer = await app.inject(path)
        t.equal(answer.statusCode, 500, `${name} at ${path}`)
        t.notMatch(JSON.stringify([answer.headers, answer.body]), 'secret')
        t.match(JSON.stringify(lines), 'upstream secret', 'the log has it')
      }
    }
  })
}

t.test('also in a plain route, after a 4xx was set, and for onErrorCode and statusOf', async (t) => {
  const seen: unknown[] = []
  const around = async (call, next) => {
    const result = await next()
    seen.push(call.statusOf(result))
    return result
  }
  const app = await appThrowing(t, { make: FOREIGN.undici }, { around: [around] })
  app.onErrorCode('any', (error) => void seen.push([error.statusCode, error.message, error.cause.name]))
  app.get('/plain', async (_request, reply) => {
    reply.code(401)
    throw FOREIGN.undici()
  })
  for (const path of ['/plain', '/returned'])
    t.match(await app.inject(path), { statusCode: 500, headers: { 'set-cookie': undefined } })
  const hidden = [500, 'Internal Server Error', 'ResponseError']
  t.strictSame(seen, [hidden, 500, hidden])
})

t.test('an error that is for the client keeps its status', async (t) => {
  const state = { make: (): unknown => undefined }
  const app = await (await appThrowing(t, state)).register(sensible)
  const wait = { 'retry-after': '5' }
  const own = (fields) => Object.assign(new Error('Said'), fields)
  const cases = {
    statusCode: [own({ statusCode: 409 }), 409, 'Said'],
    status: [own({ status: 410 }), 410, 'Said'],
    'statusCode before status': [own({ statusCode: 409, status: 410 }), 409, 'Said'],
    'null members': [own({ statusCode: 409, headers: null, response: null }), 409, 'Said'],
    exposed: [own({ statusCode: 429, headers: wait, expose: true }), 429, 'Said', '5'],
    'an exposed 5xx': [own({ statusCode: 503, headers: wait, expose: true }), 503, 'Said', '5'],
    'a hidden message': [own({ statusCode: 404, expose: false }), 404],
    HttpError: [new HttpError(429, 'Said', { headers: wait }), 429, 'Said', '5'],
    'http-errors': [app.httpErrors.createError(429, 'Said', { headers: wait }), 429, 'Said', '5'],
  }
  for (const [name, [error, status, detail, retry]] of Object.entries(cases)) {
    state.make = () => error
    for (const path of PATHS) {
      const answer = await app.inject(path)
      const got = [answer.statusCode, answer.json().detail, answer.headers['retry-after']]
      t.strictSame(got, [status, detail, retry], `${name} at ${path}`)
    }
  }
  state.make = () => ({ statusCode: 429, message: 'No Error' })
  for (const path of ['/thrown', '/rejected', '/guard'])
    t.match((await app.inject(path)).json(), { status: 429, detail: 'No Error' }, path)
})

t.test('an event stream and a socket hide it too', async (t) => {
  const fail = () => Promise.reject(FOREIGN.undici())
  const { app, origin } = await start(t, {}, (app) => {
    app.socket('/thrown', fail).socket('/returned', FOREIGN.undici)
  })
  for (const path of ['/thrown', '/returned'])
    t.strictSame(await (await connect(t, origin + path)).closed, [1011, 'Internal Server Error'], path)
  await app.close()

  @Controller()
  class Feed {
    Get() {
      return events(async function* () {
        yield await fail()
      })
    }
  }
  const { body } = await (await appWith(t, iris, { controllers: [Feed], realtime: true })).inject('/')
  t.match(body, 'event: error\ndata: {"type":"about:blank","title":"Internal Server Error","status":500}')
})
