import { Type } from '@sinclair/typebox'
import t from 'tap'
import iris, { Args, checkPreconditions, Controller, Header, json, Req, Returns, Route } from 'fastify-iris'
import { appWith, listen, refuses } from '../../support/app.js'

const text = 'x'.repeat(5000)

async function notes(t, options = {}) {
  const state = { version: 7 as unknown, reads: 0 }
  @Controller('/')
  class Notes {
    @Returns(Type.Object({ text: Type.String() }))
    Get() {
      return json({ text, secret: 1 }, { etag: state.version, headers: { 'cache-control': 'no-cache' } })
    }
    @Route({ cache: 60 })
    GetCached() {
      state.reads++
      return json({ text }, { etag: state.version })
    }
    GetWritten() {
      return json(Buffer.from('{}'), { etag: state.version, headers: { 'x-own': '1' } })
    }
    @Args(Req(), Header(Type.Object({ 'x-other': Type.Optional(Type.String()) })))
    Put(request) {
      checkPreconditions(request, { etag: state.version, required: true })
      return json({ text }, { etag: 8 })
    }
    @Args(Req())
    Delete(request) {
      checkPreconditions(request, { etag: state.version })
    }
  }
  const app = await appWith(t, iris, { controllers: [Notes], cache: true, ...options })
  const ask = (method, headers = {}, url = '/') => app.inject({ method, url, headers })
  return { app, state, ask }
}

t.test('a read gets the version, and 304 if it has it', async (t) => {
  const { ask } = await notes(t)
  const first = await ask('GET')
  t.strictSame([first.headers.etag, first.json()], ['"7"', { text }])
  for (const method of ['GET', 'HEAD'])
    for (const [headers, status] of [
      [{ 'if-none-match': '"7"' }, 304],
      [{ 'if-none-match': '"6", W/"7"' }, 304],
      [{ 'if-none-match': '*' }, 304],
      [{ 'if-none-match': '"6", "77"' }, 200],
      [{ 'if-match': '"7"' }, 200],
      [{ 'if-match': '"6"', 'if-none-match': '"7"' }, 412],
    ])
      for (const url of ['/', '/cached', '/written'])
        t.equal(
          (await ask(method, headers, url)).statusCode,
          status,
          `${method} ${url} ${JSON.stringify(headers)}`,
        )
  const { headers, body } = await ask('GET', { 'if-none-match': '"7"' })
  t.strictSame(
    [headers.etag, headers['cache-control'], headers['content-type'], body],
    ['"7"', 'no-cache', undefined, ''],
  )
  t.match((await ask('GET', {}, '/written')).headers, { 'x-own': '1', 'content-type': /json/ })
})

t.test('a write must name the present version', async (t) => {
  const { ask, state } = await notes(t)
  for (const [version, headers, status] of [
    [7, {}, 428],
    [7, { 'if-match': '"7"' }, 200],
    [7, { 'if-match': '"5", "7"' }, 200],
    [7, { 'if-match': '*' }, 200],
    [7, { 'if-match': 'W/"7"' }, 200],
    [7, { 'if-match': '"6"' }, 412],
    [7, { 'if-match': '7' }, 412],
    [7, { 'if-match': '' }, 412],
    [7, { 'if-none-match': '*' }, 412],
    [7, { 'if-none-match': '"6"' }, 428],
    [0, { 'if-match': '"0"' }, 200],
    [undefined, { 'if-none-match': '*' }, 200],
    [null, { 'if-match': '*' }, 412],
    [undefined, { 'if-match': '"undefined"' }, 412],
  ]) {
    state.version = version
    t.equal((await ask('PUT', headers)).statusCode, status, `${version} ${JSON.stringify(headers)}`)
  }
  t.equal((await ask('DELETE')).statusCode, 204, 'the header is optional by default')
})

t.test('any text is a version of its own', async (t) => {
  const { app, state } = await notes(t)
  const origin = await listen(app)
  const versions = [
    '7',
    '07',
    '7-gzip',
    '"7"',
    'W/"7"',
    '*',
    '',
    'a, b',
    'a\r\nx: y',
    'é',
    '%c3%a9',
    '日本',
    2n ** 70n,
  ]
  const tags = []
  for (state.version of versions) tags.push((await fetch(origin, { method: 'HEAD' })).headers.get('etag'))
  for (state.version of versions) {
    const passed = []
    for (const [at, tag] of tags.entries())
      if ((await app.inject({ method: 'PUT', url: '/', headers: { 'if-match': tag } })).statusCode === 200)
        passed.push(versions[at])
    t.strictSame(passed, [state.version])
  }
  for (const etag of [new Date(), NaN, {}])
    await refuses(t, () => json({}, { etag }), 'IRIS_OPTION_INVALID', /getTime/)
})

t.test('the tag stays strong through compress and the cache, and a page can read it', async (t) => {
  const { ask, state } = await notes(t, { compress: true, cors: { exposeHeaders: 'X-Total' } })
  for (const url of ['/', '/cached'])
    for (const coding of ['gzip', 'br']) {
      const accept = { 'accept-encoding': coding, origin: 'https://a.example' }
      const { headers } = await ask('GET', accept, url)
      t.match(headers, { etag: `"7-${coding}"`, 'access-control-expose-headers': /^X-Total, ETag$/ })
      const again = await ask('GET', { ...accept, 'if-none-match': headers.etag }, url)
      t.strictSame([again.statusCode, again.headers.etag], [304, headers.etag])
      t.equal((await ask('PUT', { 'if-match': headers.etag })).statusCode, 200)
    }
  t.equal(state.reads, 1)
  t.equal((await ask('GET', {}, '/cached')).headers['access-control-expose-headers'], undefined)
})

t.test('options in the wrong form are refused, not ignored', async (t) => {
  await refuses(t, () => json({}, 404), 'IRIS_OPTION_INVALID', 'must be an object')
  await refuses(t, () => json({}, { eTag: 1 }), 'IRIS_OPTION_UNKNOWN', "'eTag'")
  await refuses(t, () => checkPreconditions({ headers: {} }, 7), 'IRIS_OPTION_INVALID', 'must be an object')
})

t.test('what has neither a value nor a version is not found', async (t) => {
  @Controller('/')
  class Rooms {
    GetMissing() {
      return json(undefined, { etag: undefined })
    }
    GetEmpty() {
      return json(undefined)
    }
  }
  const app = await appWith(t, iris, { controllers: [Rooms] })
  t.has(await app.inject('/missing'), { statusCode: 404 })
  t.has(await app.inject('/empty'), { statusCode: 200, body: 'null' })
})
