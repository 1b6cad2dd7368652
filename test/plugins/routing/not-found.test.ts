import iris, { Controller, Req } from 'fastify-iris'
import mvc from 'fastify-iris/mvc'
import routing from 'fastify-iris/routing'
import t from 'tap'
import { appWith, bare, listen, rawRequest } from '../../support/app.js'
import { answer, answers, routed, says } from './support.js'

async function serve(t, options = {}) {
  const app = await routed(t, options)
  for (const url of ['/a', '/dir/', '/Films/{id:int}/{slug}', '/café', '/{one regexp(.*example.*)}']) {
    app.route({ method: ['GET', 'POST'], url, handler: says('ok') })
  }
  const origin = await listen(app)
  return async (line) => {
    const response = await rawRequest(origin, `${line} HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n`)
    return [response.slice(9, 12), /^(?:location|allow): (.*)\r/m.exec(response)?.[1]].join(' ').trim()
  }
}

async function expect(t, options, cases) {
  const ask = await serve(t, options)
  for (const [line, expected] of Object.entries(cases)) t.equal(await ask(line), expected, line)
}

t.test('by default only the final slash is corrected', (t) =>
  expect(
    t,
    {},
    {
      'GET /a/?q=%20&r': '301 /a?q=%20&r',
      'HEAD /dir': '301 /dir/',
      'POST /a/': '308 /a',
      'GET /Films/1/a%2Fb/': '301 /Films/1/a%2Fb',
      'GET /Films/x/a/': '404',
      'PUT /a/': '404',
      'GET /A': '404',
      'GET //a': '404',
      'GET /': '404',
      'GET /\\example.com/': '301 /%5Cexample.com',
      'GET //example.com/': '404',
      'GET http://example.com/a/': '301 /a',
    },
  ),
)

t.test('cleaned and case-fixed paths', (t) =>
  expect(
    t,
    { cleanPath: true, fixCase: true },
    {
      'GET //x/../a?q': '301 /a?q',
      'GET /../../a': '301 /a',
      'POST /./DIR': '308 /dir/',
      'GET /films//1/KeepMe/': '301 /Films/1/KeepMe',
      'GET /CAF%C3%89': '301 /caf%C3%A9',
      'GET /films/x/a': '404',
      'GET ///example.com/': '301 /example.com',
    },
  ),
)

t.test('405 and OPTIONS list every method that fits', (t) =>
  expect(
    t,
    {},
    {
      'PUT /a': '405 GET, HEAD, POST, OPTIONS',
      'OPTIONS /Films/1/a': '204 GET, HEAD, POST, OPTIONS',
      'PROPFIND /a': '405 GET, HEAD, POST, OPTIONS',
      'PUT /Films/x/a': '404',
      'OPTIONS /nope': '404',
    },
  ),
)

t.test('each has a switch', async (t) => {
  await expect(
    t,
    { trailingSlash: false, autoOptions: false },
    { 'GET /a/': '404', 'OPTIONS /a': '405 GET, HEAD, POST' },
  )
  await expect(
    t,
    { methodNotAllowed: false },
    { 'PUT /a': '404', 'OPTIONS /a': '204 GET, HEAD, POST, OPTIONS' },
  )
})

t.test("explicit routes, catch-alls and the user's not-found handler", async (t) => {
  const app = await routed(t)
  app.options('/own', says('mine')).post('/form', says('ok')).put('/gone', says('ok'))
  app
    .get('/gone', (_request, reply) => reply.callNotFound())
    .get('/*', (_request, reply) => reply.callNotFound())
  await answers(t, app, { 'OPTIONS /own': 'mine', '/gone': 404, '/form': 405, 'POST /nope': 404 })

  const taken = await routed(t)
  taken.setNotFoundHandler(says('mine')).get('/a', says('ok'))
  await answers(t, taken, { '/a/': 'mine', 'PUT /a': 'mine' })
})

t.test('a correction never leads to an empty parameter', async (t) => {
  const app = await routed(t, { cleanPath: true, fixCase: true })
  for (const url of ['/movies/:id', '/files/*', '/a/:x/b', '/span/:from-:to', '/t/{id}'])
    app.delete(url, says('ran'))
  app.get('/static/*', says('index'))
  for (const path of ['/movies', '/MOVIES/', '/files', '/a//b/', '/span/1-/', '/t'])
    t.equal(await answer(app, `DELETE ${path}`), 404, path)
  await answers(t, app, {
    'DELETE /movies/1/': 308,
    'PUT /movies/': 404,
    'PUT /files/': 404,
    '/static': 301,
    'PUT /static/': 405,
  })
  t.equal(await answer(app, 'DELETE /movies/'), 'ran', "a plain route keeps Fastify's behaviour")
})

t.test('a controller never gets an empty parameter', async (t) => {
  const paths = [
    '/movies/:id',
    '/files/*',
    '/a/:x/b',
    '/span/:from-:to',
    '/n/:n(^\\d*)',
    '/m/{a:int}/:b',
    '/o/:id?',
  ]
  class Things {
    beforeActivation({ handle }) {
      for (const path of [...paths, '/list', '/list/:id']) handle('DELETE', path, 'show')
      handle('GET', '/*', 'show')
      handle('HEAD', '/files/*', 'show')
    }
    show({ params }) {
      return JSON.stringify(params)
    }
  }
  Req()(Things.prototype, 'show', 0)
  const controllers = [Controller('')(Things)]
  for (const ignoreTrailingSlash of [false, true]) {
    const app = await appWith(t, iris, { controllers }, { routerOptions: { ignoreTrailingSlash } })
    app.group('/org/:org', (group) => group.register(mvc, { controllers }))
    app.delete('/forward', (_request, reply) => reply.forward('/movies/'))
    const empty = '/movies /movies/ /movies// /files/ /a//b /span/1- /span/-2 /n/ /m/1/ /org//list /forward'
    for (const path of empty.split(' ')) t.equal(await answer(app, `DELETE ${path}`), 404, path)
    await answers(t, app, {
      'DELETE /movies/1': '{"id":"1"}',
      'HEAD /files/': ignoreTrailingSlash ? '' : 404,
      'DELETE /o': '{}',
      'DELETE /o/': '{}',
      'DELETE /list/': ignoreTrailingSlash ? '{}' : 308,
      '/': '{"*":""}',
    })
  }
})

t.test("a missing path belongs to the scope that the router's settings give it", async (t) => {
  const spellings = {
    caseSensitive: '/API/x',
    ignoreDuplicateSlashes: '//api//x',
    useSemicolonDelimiter: '/api;x',
  }
  for (const setting of ['none', ...Object.keys(spellings)]) {
    for (const way of ['onErrorCode', 'setNotFoundHandler']) {
      const routerOptions = setting === 'none' ? {} : { [setting]: setting !== 'caseSensitive' }
      const app = await appWith(t, iris, {}, { routerOptions })
      app.group('/api', (api) => {
        if (way === 'onErrorCode') api.onErrorCode(404, (_error, { url }) => `api ${url}`)
        else api.setNotFoundHandler(({ url }) => `api ${url}`)
      })
      const origin = await listen(app)
      for (const [needed, path] of [...Object.entries(spellings), [setting, '/%61pi/x?q'], ['', '/APIs']]) {
        const response = await rawRequest(
          origin,
          `GET ${path} HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n`,
        )
        t.equal(response.endsWith(`api ${path}`), needed === setting, `${way}, ${setting}: ${path}`)
      }
    }
  }
})

t.test("a group's guards come before its not-found handler in any spelling", async (t) => {
  const app = await appWith(t, iris, {}, { routerOptions: { caseSensitive: false } })
  app.group('/admin', { use: () => false }, (admin) => admin.setNotFoundHandler(says('inside')))
  await answers(t, app, { '/admin/x': 403, '/ADMIN/x': 403, '/other': 404 })
})

t.test('routes that were declared before the plugin, or outside its scope, count too', async (t) => {
  const before = bare(t).get('/a/:id', says('ok'))
  await before.register(routing)
  await answers(t, before, { '/a/1/': 301, 'PUT /a/1': 405, '/b': 404 })

  const outside = bare(t)
  await outside.register(async (scope) => void (await scope.register(routing)), { prefix: '/a' })
  outside.get('/a/x{y}', says('ok')).get('/a/b', says('ok'))
  await answers(t, outside, { '/a/b/': 301, 'PUT /a/b': 405, '/a/c': 404 })
})
