import { HttpError } from 'fastify-iris'
import views from 'fastify-iris/views'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { appWith, collectLogs } from '../../support/app.js'
import { tempFolder } from '../../support/run.js'
import { DIALECTS } from './dialects.js'

class Broken extends Error {
  code = 'BROKEN'
}

const BARE = { type: 'about:blank', title: 'Internal Server Error', status: 500 }
const reused = new Error('reused')
const funcs = {
  fine: () => '',
  fail: () => {
    throw new Broken('hunter2')
  },
  refuse: () => {
    throw new HttpError(404, 'No such movie')
  },
  again: () => {
    throw reused
  },
}

const failure = (app, name, data?) => app.renderView(name, data).then(assertFailed, (error) => error)
const assertFailed = (page) => Promise.reject(new Error(`It rendered: ${page}`))

for (const [engine, { extension, call, include }] of Object.entries(DIALECTS)) {
  const lines = (...parts) => parts.map((part) => part.trim()).join('\n')
  const third = (func) => lines('| one', call('fine', '1'), call(func, '1'), call('fine', '1'))
  const root = {
    page: third('fail'),
    fine: '| fine',
    after: lines('| one', include('fine'), call('fail', '1')),
    outer: lines('| one', include('middle')),
    middle: include('page'),
    'é (1)': third('fail'),
    refuses: third('refuse'),
    around: include('refuses'),
    again: third('again'),
  }

  t.test(`${engine}: the log names the template and line, and the client gets a bare 500`, async (t) => {
    const logs = collectLogs('error')
    const app = await appWith(t, views, { engine, root, funcs }, { logger: logs.logger })
    app.get('/', ({ query }, reply) => reply.view(query.name, {}, { layout: query.layout ?? false }))
    const line = ['ejs', 'liquid', 'pug'].includes(engine) ? ':3' : ''
    const inPartial = engine === 'nunjucks' ? 'outer.njk' : `page${extension}${line} (in outer${extension})`
    for (const [query, place] of [
      [{ name: 'page' }, `page${extension}${line}`],
      [{ name: 'after' }, `after${extension}${line}`],
      [{ name: 'outer' }, inPartial],
      [{ name: 'fine', layout: 'page' }, `page${extension}${line}`],
      [{ name: 'é (1)' }, `é (1)${extension}${line}`],
    ]) {
      t.strictSame((await app.inject({ url: '/', query })).json(), BARE)
      const { type, code, message } = logs.lines.pop().err
      t.strictSame([type, code, message], ['Broken', 'BROKEN', `${place}: hunter2`])
    }
    for (const name of ['refuses', 'around']) {
      const problem = (await app.inject({ url: '/', query: { name } })).json()
      t.strictSame([problem.status, problem.detail], [404, 'No such movie'], 'no template text is sent')
      const file = engine === 'nunjucks' ? name : 'refuses'
      t.ok((await failure(app, name)).stack.startsWith(`${file}${extension}${line}`))
    }
    await failure(app, 'again')
    t.match((await failure(app, 'again')).message, /^again\.\w+(:3)?: reused$/, 'places do not gather')
  })

  if (engine === 'pug') continue
  t.test(`${engine}: a partial that is missing, or includes itself`, async (t) => {
    const root = { page: include('part'), part: include('nope'), loop: include('loop') }
    const app = await appWith(t, views, { engine, root })
    t.match((await failure(app, 'page')).message, /^(part\.\w+(:1)? \(in page\.\w+\)|page\.njk): .*nope/)
    t.match((await failure(app, 'loop')).message, /^loop\.\w+(:1)?: Maximum call stack size exceeded$/)
  })
}

t.test("places within each engine's own constructs", async (t) => {
  for (const [engine, root, expected, engineOptions = {}, data = {}] of [
    ['eta', { page: '<%= it.a.b %>' }, 'page.eta: Cannot read', { debug: true }],
    [
      'eta',
      { page: '<%~ include("a") %>', a: '<%= it.a.b %>' },
      'a.eta (in page.eta): Cannot read',
      { debug: true },
    ],
    ['eta', { page: '<% layout("no") %>\n<%= 1 %>' }, 'page.eta: There is no view'],
    ['eta', { page: '<% throw "words" %>' }, 'page.eta: words'],
    ['eta', { page: '\n<% throw Object.freeze(new Error("cold")) %>' }, 'page.eta: cold'],
    ['ejs', { page: 'a\r\nb\r\n<%= a.b %>' }, 'page.ejs:3: Cannot read', {}, { __line: 1 }],
    ['ejs', { page: '\n<%= a.b %>' }, 'page.ejs: Cannot read', { compileDebug: false }],
    ['handlebars', { page: 'a\n{{a.b}}' }, 'page.hbs: "b" not defined in undefined - 2:2', { strict: true }],
    ['liquid', { page: '\n{{ a }}' }, 'page.liquid:2: undefined variable: a', { strictVariables: true }],
    ['nunjucks', { page: '{{ fine() }}\n{{ 1 | fail }}' }, 'page.njk: hunter2'],
    ['pug', { page: '\n= a.b' }, 'page.pug: Cannot read', { compileDebug: false }],
  ]) {
    const app = await appWith(t, views, { engine, root, funcs, engineOptions })
    t.equal((await failure(app, 'page', data)).message.slice(0, expected.length), expected)
  }
})

t.test('a folder gives the whole path, also for an async engine of your own', async (t) => {
  const root = await tempFolder(t)
  writeFileSync(join(root, 'page.txt'), '')
  const render = () => Promise.reject(Object.assign(new Error('What?'), { line: 2 }))
  const app = await appWith(t, views, { root, engine: { extension: '.txt', setUp: () => () => render } })
  t.equal((await failure(app, 'page')).message, `${join(root, 'page.txt')}:2: What?`)
})

t.test("a message that is for the client never gets the template's place", async (t) => {
  for (const fields of [{ status: 404 }, { statusCode: 503, expose: true }]) {
    const fail = () => {
      throw Object.assign(new Error('Said'), fields)
    }
    const app = await appWith(t, views, { root: { page: '<%= it.fail() %>' } })
    app.get('/', (_request, reply) => reply.view('page', { fail }))
    t.equal((await app.inject('/')).json().detail, 'Said')
  }
})
