import iris, { Controller, view } from 'fastify-iris'
import views from 'fastify-iris/views'
import { mkdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import t from 'tap'
import { appWith, collectLogs, refuses } from '../../support/app.js'
import { tempFolder } from '../../support/run.js'
import { DIALECTS } from './dialects.js'

const MARKUP = '<b a="1">&'
const ESCAPED = /^&lt;b a(?:=|&#x3D;)(&quot;|&#34;)1\1&gt;&amp;$/

for (const [engine, dialect] of Object.entries(DIALECTS)) {
  const { extension, print, raw, call, include, text = (words) => words } = dialect
  const start = (t, root, options = {}, server = {}) =>
    appWith(t, views, { engine, root, ...options }, server)
  const around = (name) => text(`${name}(`) + print('title') + raw('body') + text(')')
  const write = (folder, files) => {
    for (const [name, content] of Object.entries(files)) {
      mkdirSync(dirname(join(folder, name)), { recursive: true })
      writeFileSync(join(folder, name + extension), content)
    }
    return folder
  }

  t.test(`${engine}: output is escaped, and data sets no option`, async (t) => {
    const root = { page: print('name'), raw: raw('name'), outer: include('page'), func: call('tag', '1') }
    const app = await start(t, root, { funcs: { tag: () => MARKUP } })
    const options = { autoEscape: false, autoescape: false, noEscape: true, outputEscape: null, cache: false }
    const data = {
      ...options,
      ...{ settings: { 'view options': options }, layout: 'raw', filename: 'raw', filepath: 'raw' },
      ...{ delimiter: '?', escapeFn: String, escape: String, __append: 1, include: 1, self: true, pug: 1 },
      name: MARKUP,
    }
    for (const name of ['page', 'outer', 'func']) t.match(await app.renderView(name, data), ESCAPED, name)
    t.equal(await app.renderView('raw', data), MARKUP)
    t.equal(await app.renderView('page'), '', 'a missing value prints nothing')
  })

  t.test(`${engine}: layouts per app, group and call, with data from hooks`, async (t) => {
    const root = { page: print('name'), 'layouts/app': around('app'), admin: around('admin') }
    class Pages {
      Get() {
        return view('page', { name: 'c' }, { status: 201, headers: { 'x-a': '1' } })
      }
    }
    const app = await appWith(t, iris, {
      views: { engine, root, layout: 'layouts/app' },
      controllers: [Controller('/c')(Pages)],
    })
    app.addHook(
      'onRequest',
      async (_request, reply) => void Object.assign(reply.viewData, { title: 'T', name: 'hook' }),
    )
    const page = (data?, options?) => (_request, reply) => reply.view('page', data, options)
    app.get('/app', page({ name: 'x', body: 'ignored' })).get('/hook', page())
    app.get('/call', page({}, { layout: 'admin' })).get('/none', page({}, { layout: false }))
    for (const layout of ['admin', false]) {
      app.group(`/${layout}`, async (group) => {
        await group.register(views, { layout })
        group.get('/', page())
      })
    }
    for (const [url, body] of Object.entries({
      '/app': 'app(Tx)',
      '/hook': 'app(Thook)',
      '/call': 'admin(Thook)',
      '/none': 'hook',
      '/admin': 'admin(Thook)',
      '/false': 'hook',
    })) {
      t.equal((await app.inject(url)).body, body, url)
    }
    const headers = { 'content-type': 'text/html; charset=utf-8', 'x-a': '1' }
    t.has(await app.inject('/c'), { statusCode: 201, body: 'app(Tc)', headers })
  })

  t.test(`${engine}: partials and the engine's own inheritance, from disk and memory`, async (t) => {
    const [child = text('base child'), base = ''] = dialect.inherits ?? []
    const files = {
      'pages/a': include('parts/outer'),
      'parts/outer': text('[') + include(`parts/inner${extension}`) + text(']'),
      'parts/inner': print('name'),
      'pages/b': engine === 'handlebars' ? include('parts/inner') : include('../parts/inner'),
      'pages/child': child,
      base,
    }
    for (const root of [files, new Map(Object.entries(files)), write(await tempFolder(t), files)]) {
      const app = await start(t, root)
      t.equal(await app.renderView('pages/a', { name: 'é' }), '[é]')
      t.equal(await app.renderView(`pages/b${extension}`, { name: 'é' }), 'é')
      t.equal(await app.renderView('pages/child'), 'base child')
    }
  })

  t.test(`${engine}: functions`, async (t) => {
    const root = {
      sum: call('count', '1', '2'),
      outer: include('sum'),
      listed: call('urlpath', '"movie"', '7'),
      bare: call('urlpath', '"home"'),
      named: dialect.named,
      lazy: dialect.lazy,
      wrong: call('urlpath', '"movie"', '"x"'),
    }
    const app = await start(t, root, { funcs: { count: (...args) => args.join('+') } })
    app.get('/', { name: 'home' }, () => '').get('/movies/{id:int}', { name: 'movie' }, () => '')
    t.strictSame(
      await Promise.all(['sum', 'outer', 'listed', 'bare', 'named'].map((name) => app.renderView(name))),
      ['1+2', '1+2', '/movies/7', '/', '/movies/7 /movies/7?tab=a+b'],
    )
    t.equal(await app.renderView('lazy', { token: () => 'abc' }), 'abc')
    t.match(await app.renderView('wrong').catch(String), /does not fit 'int'/)
  })

  t.test(`${engine}: the token of the csrf plugin prints, and is accepted`, async (t) => {
    const app = await appWith(t, iris, {
      csrf: true,
      views: { engine, root: { page: print('csrfToken') } },
    })
    app.get('/', (_request, reply) => reply.view('page')).post('/', () => 'ok')
    const {
      body,
      cookies: [{ name, value }],
    } = await app.inject('/')
    t.equal(
      (
        await app.inject({
          method: 'POST',
          url: '/',
          cookies: { [name]: value },
          headers: { 'x-csrf-token': body },
        })
      ).body,
      'ok',
    )
  })

  t.test(`${engine}: delimiters and extension`, async (t) => {
    const [delimiters, page] = dialect.delimited ?? [['[[', ']]']]
    if (page === undefined) await refuses(t, () => start(t, { a: '' }, { delimiters }), 'IRIS_OPTION_INVALID')
    else
      t.match(await (await start(t, { page }, { delimiters })).renderView('page', { name: MARKUP }), ESCAPED)

    const app = await start(t, { 'a.html': include('b'), 'b.html': print('name') }, { extension: '.html' })
    t.equal(await app.renderView('a', { name: 'x' }), 'x')
  })

  t.test(`${engine}: a syntax error stops the start, and names the file`, async (t) => {
    for (const broken of dialect.broken) {
      const page = `| one\r\n| two\r\n${broken}\r\n| four\r\n| five`
      const root = write(await tempFolder(t), { a: include('sub/page'), 'sub/page': `\uFEFF${page}` })
      // Pug compiles a partial into its page, and does not always say which of the two failed.
      const place =
        engine === 'pug' ? root : `${join(root, 'sub/page')}${extension}${engine === 'liquid' ? ':3' : ''}`
      await refuses(t, () => start(t, root), 'IRIS_VIEW_SYNTAX', place)
    }
  })

  t.test(`${engine}: reload`, async (t) => {
    const root = write(await tempFolder(t), { page: include('part'), part: text('1'), gone: '' })
    const [fixed, live] = [await start(t, root), await start(t, root, { reload: true })]
    t.equal(await live.renderView('page'), '1')
    write(root, { part: text('2'), added: text('new') })
    rmSync(join(root, `gone${extension}`))
    t.strictSame([await fixed.renderView('page'), await live.renderView('page')], ['1', '2'])
    t.equal(await live.renderView('added'), 'new')
    await refuses(t, () => live.renderView('gone'), 'IRIS_VIEW_MISSING')
    write(root, { part: dialect.broken[0] })
    await refuses(t, () => live.renderView('page'), 'IRIS_VIEW_SYNTAX')
    write(root, { part: text('3') })
    t.equal(await live.renderView('page'), '3')
  })

  t.test(`${engine}: no name leaves the root`, async (t) => {
    const files = {
      outside: text('secret'),
      'root/page': dialect.dynamic ?? '',
      'root/.hidden': text('secret'),
    }
    const folder = write(await tempFolder(t), files)
    symlinkSync(join(folder, 'root'), join(folder, 'root/loop'), 'junction')
    const { lines, logger } = collectLogs('error')
    const app = await start(t, join(folder, 'root'), {}, { logger })
    app.get('/view', ({ query }, reply) => reply.view(query.name))
    app.get('/layout', ({ query }, reply) => reply.view('page', { name: 'x' }, { layout: query.name }))
    app.get('/partial', ({ query }, reply) => reply.view('page', query))
    const names = ['../outside', `../outside${extension}`, join(folder, 'outside'), '.hidden', 'constructor']
    for (const url of ['/view', '/layout', ...(dialect.dynamic ? ['/partial'] : [])]) {
      const statuses = []
      for (const name of names) statuses.push((await app.inject({ url, query: { name } })).statusCode)
      t.strictSame(statuses, [500, 500, 500, 500, 500], url)
    }
    t.match(lines[0], { err: { code: 'IRIS_VIEW_MISSING', message: `The root has: page${extension}.` } })
  })
}
