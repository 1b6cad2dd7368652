import { Type } from '@sinclair/typebox'
import iris, { Controller, HttpError, Query, Use } from 'fastify-iris'
import t from 'tap'
import { appWith } from '../../support/app.js'

const hasTrace = (error) => /\n\s+at /.test(error.stack)

t.test('an expected answer has no stack trace, and hooks and onErrorCode still see it', async (t) => {
  @Controller()
  class Answers {
    @Use(() => false)
    GetGuarded() {}
    GetChecked(@Query('n', Type.Integer()) _n: number) {}
    GetThrown() {
      throw new HttpError(409)
    }
    GetAway() {
      throw new HttpError(503)
    }
    GetBroken() {
      throw new Error('broken')
    }
  }
  const app = await appWith(t, iris, { controllers: [Answers] })
  const seen: unknown[] = []
  app.addHook('onError', async (_request, _reply, error) => void seen.push(hasTrace(error)))
  app.onErrorCode('any', ({ statusCode }) => void seen.push(statusCode))
  const { stackTraceLimit } = Error
  for (const [request, status] of Object.entries({
    'GET /missing': 404,
    'PUT /thrown': 405,
    'GET /guarded': 403,
    'GET /checked': 400,
    'GET /thrown': 409,
    'GET /away': 503,
    'GET /broken': 500,
  })) {
    const [method, url] = request.split(' ')
    await app.inject({ method, url })
    t.strictSame(seen.splice(0), [status >= 500, status], request)
  }
  t.throws(() => new HttpError(400, Symbol() as never))
  t.equal(Error.stackTraceLimit, stackTraceLimit)
})
