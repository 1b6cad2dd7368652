import views from 'fastify-iris/views'
import { Tokenizer } from 'liquidjs'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { appWith } from '../../support/app.js'
import { tempFolder } from '../../support/run.js'

async function rendered(t, engine, root, data = {}, options = {}) {
  const app = await appWith(t, views, { engine, root, ...options })
  app.get('/movies/{id}', { name: 'movie' }, () => '')
  return app.renderView('page', data)
}

t.test('no engine reads the working directory', async (t) => {
  const [before, folder] = [process.cwd(), await tempFolder(t)]
  for (const file of ['part.eta', 'part.ejs', 'page.pug']) writeFileSync(join(folder, file), 'outside')
  process.chdir(folder)
  try {
    const root = { page: '<%- include("a/b") %>', 'a/b': '<%- include("../part", { n: 1 }) %>' }
    for (const engineOptions of [{ strict: true }, { _with: false, compileDebug: false, cache: true }]) {
      t.equal(await rendered(t, 'ejs', { ...root, part: '<%= locals.n %>' }, {}, { engineOptions }), '1')
    }

    const got = []
    await rendered(t, 'eta', { page: '<% it.got.push(includeAsync("part")) %>', part: 'inside' }, { got })
    t.equal(await got[0], 'inside')

    const { message } = await rendered(t, 'pug', { page: '= a.b' }).catch((error) => error)
    t.equal(message, "page.pug:1: Cannot read properties of undefined (reading 'b')")
  } finally {
    process.chdir(before)
  }
})

t.test('data and names do not reach into an engine', async (t) => {
  const useWith = { engineOptions: { useWith: true } }
  t.equal(await rendered(t, 'eta', { page: 'a<%= b %>' }, { b: 1, __eta: {} }, useWith), 'a1')
  for (const name of ['constructor', '__proto__']) {
    t.equal(await rendered(t, 'nunjucks', { page: '{% include name ignore missing %}' }, { name }), '')
  }
  t.equal(await rendered(t, 'liquid', { page: 'a' }, {}, { engineOptions: { templates: {} } }), 'a')
})

t.test('the getters of a class are hidden until engineOptions allows them', async (t) => {
  class User {
    get name() {
      return 'Ada'
    }
  }
  for (const [engine, engineOptions, expected] of [
    ['handlebars', { allowProtoPropertiesByDefault: false }, ''],
    ['handlebars', { allowProtoPropertiesByDefault: true }, 'AdaAda'],
    ['handlebars', { allowedProtoProperties: { name: true } }, 'AdaAda'],
    ['liquid', {}, ''],
    ['liquid', { ownPropertyOnly: false }, 'AdaAda'],
  ]) {
    const part = '{{ user.name }}'
    const page = part + (engine === 'liquid' ? '{% include "part" %}' : '{{> part}}')
    t.equal(await rendered(t, engine, { page, part }, { user: new User() }, { engineOptions }), expected)
  }
})

t.test("functions get plain values, not an engine's own", async (t) => {
  const funcs = { show: (...args) => JSON.stringify(args) }
  const page = '{% assign none = nil %}{{ nil | show: none, a: nil | raw }}'
  t.equal(await rendered(t, 'liquid', { page }, {}, { funcs }), '[null,null,{"a":null}]')
  t.equal(await rendered(t, 'nunjucks', { page: '{{ urlpath("movie", id | e) }}' }, { id: 'x' }), '/movies/x')
})

t.test('Pug compiles a partial whose name has a dot', async (t) => {
  for (const [extension, name] of [
    ['.pug', 'nav.v2'],
    ['.html', 'nav.v2'],
    ['.html.pug', 'nav.v2.html.pug'],
  ]) {
    const root = { page: `include ${name}`, 'nav.v2': 'p= 1' }
    t.equal(await rendered(t, 'pug', root, {}, { extension }), '<p>1</p>', extension)
  }
})

t.test('Liquid parses a partial once, however many files ask for it', async (t) => {
  const names = ['a', 'b', 'c', 'd', 'e', 'f', 'g', 'h']
  const all = (prefix) => names.map((name) => `{% include './${prefix}${name}' %}`).join('')
  const root = { page: all('row-') }
  for (const name of names) Object.assign(root, { [`row-${name}`]: all(''), [name]: name })
  const app = await appWith(t, views, { engine: 'liquid', root })
  await app.renderView('page')
  const parses = t.capture(Tokenizer.prototype, 'readTopLevelTokens', Tokenizer.prototype.readTopLevelTokens)
  t.equal(await app.renderView('page'), 'abcdefgh'.repeat(8))
  t.equal(parses().length, 0)
})

t.test('the ways round a default that the docs give', async (t) => {
  const data = { a: '<\n' }
  for (const [engine, root, engineOptions, expected] of [
    ['eta', { page: '<%= 1 %>\n2' }, {}, '12'],
    ['eta', { page: '<%= 1 %>\n2' }, { autoTrim: false }, '1\n2'],
    ['eta', { page: '<%~ include("/@admin/nav") %>', '@admin/nav': 'nav' }, {}, 'nav'],
    ['handlebars', { page: ' {{> p}}', p: '{{a}}b' }, {}, ' &lt;\n b'],
    ['handlebars', { page: ' {{> p}}', p: '{{a}}b' }, { preventIndent: true }, ' &lt;\nb'],
    ['liquid', { page: '{{ a | escape }}{{ a | escape | raw }}' }, {}, '&amp;lt;\n&lt;\n'],
    ['liquid', { page: '{% echo a %}{% cycle a %}{% render "p" %}', p: '{{ a }}' }, {}, '&lt;\n&lt;\n'],
  ]) {
    t.equal(await rendered(t, engine, root, data, { engineOptions }), expected, root.page)
  }
  const page = '{% for n in (1..count) %}{% endfor %}'
  const limited = { engineOptions: { memoryLimit: 100 } }
  await t.rejects(
    rendered(t, 'liquid', { page }, { count: 101 }, limited),
    /page\.liquid:1: memory alloc limit/,
  )
})
