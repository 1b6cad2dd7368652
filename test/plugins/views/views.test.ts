import iris, { Controller, view } from 'fastify-iris'
import views from 'fastify-iris/views'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import t from 'tap'
import { appWith, bare, collectLogs, refuses } from '../../support/app.js'
import { tempFolder } from '../../support/run.js'

const show = (name, data?, options?) => (_request, reply) => reply.view(name, data, options)

t.test('a group has views of its own, or adds to those around it', async (t) => {
  const root = { page: '<%= it.who() %><%= it.mark() %>', main: '(<%~ it.body %>)' }
  const app = await appWith(t, views, { root, layout: 'main', funcs: { who: () => 'app', mark: () => '!' } })
  const groups = { adds: { funcs: { who: () => 'group' } }, own: { engine: 'pug', root: { page: 'p own' } } }
  for (const [name, options] of Object.entries(groups)) {
    app.group(`/${name}`, async (group) => {
      await group.register(views, options)
      group.onErrorCode(404, () => view('page')).get('/', show('page'))
    })
  }
  app.get('/', show('page'))
  t.equal((await app.inject('/')).body, '(app!)')
  t.equal((await app.inject('/adds')).body, '(group!)')
  t.equal((await app.inject('/own')).body, '<p>own</p>')
  t.has(await app.inject('/own/nope'), { statusCode: 404, body: '<p>own</p>' })
})

t.test('sibling scopes, and a view outside them', async (t) => {
  const { lines, logger } = collectLogs('error')
  class Home {
    Get() {
      return view('page')
    }
  }
  const app = await appWith(t, iris, { controllers: [Controller('/')(Home)] }, { logger })
  for (const name of ['a', 'b']) {
    app.group(`/${name}`, async (group) => {
      await group.register(views, { root: { page: name } })
      group.get('/', show('page'))
    })
  }
  t.strictSame([(await app.inject('/a')).body, (await app.inject('/b')).body], ['a', 'b'])
  t.equal((await app.inject('/')).statusCode, 500)
  t.match(lines, [{ err: { message: /option 'views'/ } }])
})

t.test('viewData belongs to one request, and a content type is kept', async (t) => {
  const app = await appWith(t, views, { root: { page: '<%= it.a %>,<%= it.b %>' } })
  app.get('/:key', async ({ params }, reply) => {
    reply.viewData[params.key] = 1
    await new Promise(setImmediate)
    return reply.type('application/xml').view('page')
  })
  const [a, b] = await Promise.all([app.inject('/a'), app.inject('/b')])
  t.strictSame([a.body, b.body, a.headers['content-type']], ['1,', ',1', 'application/xml'])
})

t.test('a view that fails is a blank 500, even in an error page', async (t) => {
  const app = await appWith(t, views, { root: { bad: '<% throw new Error("hunter2") %>' } })
  app.onErrorCode(404, () => view('bad'))
  app.get('/', (_request, reply) => {
    setImmediate(() => reply.view('bad', {}, { headers: { 'cache-control': 'max-age=60' } }))
  })
  for (const url of ['/', '/nope']) {
    const response = await app.inject(url)
    t.strictSame(response.json(), { type: 'about:blank', title: 'Internal Server Error', status: 500 })
    t.notOk(response.headers['cache-control'])
  }
})

t.test('an engine of your own, which may be async', async (t) => {
  const engine = {
    extension: '.txt',
    setUp:
      ({ sources, resolve }) =>
      (source, file) => {
        if (source === '?') throw Object.assign(new Error('What?'), { line: 1 })
        const whole = source.replace(/@(\S+)/, (_all, name) => sources.get(resolve(name, file)))
        return async (data) => whole.replace(/\$(\w+)/g, (_all, key) => data[key])
      },
  }
  const root = { 'a/page': '@./part', 'a/part': 'Hi $name', main: '<$body>' }
  const app = await appWith(t, views, { engine, root, layout: 'main' })
  app.get('/', show('a/page', { name: 'Ada' }))
  t.equal((await app.inject('/')).body, '<Hi Ada>')
  await refuses(
    t,
    () => appWith(t, views, { engine, root: { a: '?' } }),
    'IRIS_VIEW_SYNTAX',
    'a.txt:1: What?',
  )
})

t.test("each engine's own features", async (t) => {
  const loud = (options) => options.fn({}).toUpperCase()
  for (const [options, page, expected] of [
    [{ engine: 'eta', engineOptions: { useWith: true } }, '<%= a %><%~ include("part") %>', '1beside'],
    [{ engine: 'ejs' }, '<%- include("part") %><%- include("/part") %>', 'besideroot'],
    [{ engine: 'handlebars', funcs: { loud } }, '{{#loud}}a{{/loud}}', 'A'],
    [{ engine: 'liquid' }, '{% render "part" %}{% render "./part" %}', 'rootbeside'],
    [{ engine: 'nunjucks' }, '{% include "no" ignore missing %}{% include "part" %}', 'root'],
    [{ engine: 'pug', engineOptions: { filters: { up: (text) => text.toUpperCase() } } }, ':up a', 'A'],
  ]) {
    const app = await appWith(t, views, {
      root: { 'a/page': page, 'a/part': 'beside', part: 'root' },
      ...options,
    })
    t.equal(await app.renderView('a/page', { a: 1 }), expected, options.engine)
  }
})

t.test('files as Windows saves them', async (t) => {
  const root = await tempFolder(t)
  writeFileSync(join(root, 'page.eta'), Buffer.from('\uFEFFé\r\nb', 'utf16le'))
  t.equal(await (await appWith(t, views, { root: pathToFileURL(root) })).renderView('page'), 'é\nb')
  writeFileSync(join(root, 'page.eta'), Buffer.from('a\né b', 'latin1'))
  await refuses(t, () => appWith(t, views, { root }), 'IRIS_FILE_ENCODING', 'page.eta:2')
})

t.test('mistakes', async (t) => {
  const root = { page: '<%= it.urlpath(...it.args) %>' }
  for (const [options, code, pattern] of [
    [{}, 'IRIS_VIEW_ROOT', /views cannot be read/],
    [{ root: await tempFolder(t) }, 'IRIS_VIEW_ROOT', /no \.eta template/],
    [{ root: { a: '', 'a.eta': '' } }, 'IRIS_VIEW_ROOT', /twice/],
    [{ root, layout: 'main' }, 'IRIS_VIEW_MISSING', /"main"/],
    [{ root, engine: 'jade' }, 'IRIS_OPTION_INVALID', /"pug"/],
    [{ root: { a: 1 } }, 'IRIS_OPTION_INVALID', /'root'/],
    [{ root, engine: 'ejs', delimiters: ['{{', '}}'] }, 'IRIS_OPTION_INVALID', /EJS/],
    [{ root, helpers: {} }, 'IRIS_OPTION_UNKNOWN', /funcs/],
  ]) {
    await refuses(t, () => appWith(t, views, options), code, pattern)
  }
  await refuses(t, () => view('page', {}, { title: 'x' }), 'IRIS_OPTION_UNKNOWN')
  await refuses(t, () => bare(t).decorateReply('view', null).register(views, { root }), 'IRIS_VIEW_CONFLICT')
  await refuses(t, () => bare(t).register(views, { root }).register(views, { root }), 'IRIS_VIEW_CONFLICT')

  const app = await appWith(t, views, { root })
  app.get('/{id:int}', { name: 'one' }, () => '')
  await refuses(t, () => app.renderView('page', { args: ['one', 1, 2] }), 'IRIS_URL_PARAM', /not 2/)
  await refuses(t, () => app.renderView('page', { args: ['one', undefined] }), 'IRIS_URL_PARAM', /missing/)
  await refuses(t, () => app.renderView('page', { args: ['two', 1] }), 'IRIS_URL_NAME')
})
