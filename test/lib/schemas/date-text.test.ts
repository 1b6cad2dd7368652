import { Type } from '@sinclair/typebox'
import { toStandardJsonSchema } from '@valibot/to-json-schema'
import { type } from 'arktype'
import iris, { Controller, events, Returns, Route } from 'fastify-iris'
import t from 'tap'
import * as v from 'valibot'
import { z } from 'zod'
import { appWith } from '../../support/app.js'

const TEXT = '2027-01-01T09:00:00.000Z'

async function messageFor(t, schema, start) {
  const app = await appWith(t, iris, {})
  app.post('/', (request) => request.readBody(schema))
  return (await app.inject({ method: 'POST', url: '/', body: { start } })).json().errors[0].message
}

t.test('text that is no date is told how to write one', async (t) => {
  for (const schema of [
    z.object({ start: z.date() }),
    toStandardJsonSchema(v.object({ start: v.date() })),
    type({ start: 'Date' }),
  ])
    t.match(await messageFor(t, schema, '2027-01-01T09:00'), '2020-02-29T12:00:00Z')
  t.equal(await messageFor(t, z.object({ start: z.date('Pick a day') }), 'soon'), 'Pick a day')
})

t.test("a topic's message with a date passes the feed's @Returns", async (t) => {
  @Controller('/feed')
  class Feed {
    @Returns(z.object({ start: z.date() }))
    @Route({ schema: { produces: ['text/event-stream'] } })
    Get() {
      return events(({ signal }) => app.topics.subscribe('rooms', { signal }))
    }
  }
  const app = await appWith(t, iris, { controllers: [Feed], openapi: true })
  const feed = await app.inject({ url: '/feed', payloadAsStream: true })
  await app.topics.publish('rooms', { data: { start: new Date(TEXT), owner: 'ann' } })
  let text = ''
  for await (const chunk of feed.stream()) if ((text += chunk).includes('data:')) break
  t.equal(text, `:\n\ndata: {"start":"${TEXT}"}\n\n`)
  t.same(Object.keys(app.swagger().paths['/feed'].get.responses[200].content), ['text/event-stream'])
})

t.test('a response takes only the exact text of a Date for one, and only as a last resort', async (t) => {
  async function send(schema, at) {
    const app = await appWith(t, iris, {})
    app.get('/', { schema: { response: { 200: Type.Object({ at: schema }) } } }, () => ({ at }))
    const response = await app.inject('/')
    return response.statusCode === 200 ? response.json().at : response.statusCode
  }
  const Seconds = Type.Date({ unix: 's' })
  t.equal(await send(Seconds, TEXT), Date.parse(TEXT) / 1000)
  t.equal(await send(Type.Union([Seconds, Type.Null()]), TEXT), Date.parse(TEXT) / 1000)
  t.equal(await send(Type.Union([Seconds, Type.String()]), TEXT), TEXT)
  for (const other of ['2027-01-01', '2027-02-30T09:00:00.000Z', 'soon', 0, null])
    t.equal(await send(Type.Date(), other), 500, String(other))
})

t.test('a date under a string schema is written as its toJSON would', async (t) => {
  class Local extends Date {
    toISOString() {
      return 'local'
    }
  }
  const own = Object.assign(new Date(0), { toJSON: () => 'own' })
  const patched = Object.assign(new Date(0), { toISOString: () => 'patched' })
  const dates = [new Date(TEXT), new Date(-1), new Date(8.64e15), new Local(0), own, patched]
  const app = await appWith(t, iris, {})
  const schema = { response: { 200: Type.Array(Type.String({ format: 'date-time' })) } }
  app.get('/', { schema }, () => dates).get('/invalid', { schema }, () => [new Date(NaN)])
  t.equal((await app.inject('/')).body, JSON.stringify(dates))
  t.equal((await app.inject('/invalid')).statusCode, 500)
})

t.test('dates of all years are written as toISOString writes them', async (t) => {
  const app = await appWith(t, iris, {})
  const dates = [-1, 0, 1].flatMap((milli) =>
    Array.from({ length: 10_002 }, (_, year) =>
      [0, 2, year % 12].map((month) => new Date(new Date(0).setUTCFullYear(year - 1, month, 1) + milli)),
    ).flat(),
  )
  for (let time = Date.UTC(1999, 0); time < Date.UTC(2005, 0); time += 40_271_113) dates.push(new Date(time))
  app.get('/', { schema: { response: { 200: Type.Array(Type.Date()) } } }, () => dates)
  const texts = (await app.inject('/')).json()
  t.strictSame(
    dates.filter((date, index) => texts[index] !== date.toISOString()),
    [],
  )
})
