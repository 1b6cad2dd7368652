import views from 'fastify-iris/views'
import { Tokenizer } from 'liquidjs'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { appWith, refuses } from '../../support/app.js'
import { tempFolder } from '../../support/run.js'
import { DIALECTS } from './dialects.js'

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

t.test('the getters of a class', async (t) => {
  class User {
    get name() {
      return 'Ada'
    }
  }
  for (const [engine, engineOptions, expected] of [
    ['handlebars', { allowProtoPropertiesByDefault: false }, ''],
    ['handlebars', {}, 'AdaAda'],
    [
      'handlebars',
      { allowProtoPropertiesByDefault: false, allowedProtoProperties: { name: true } },
      'AdaAda',
    ],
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
    ['.html', 'nav.v2.html'],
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

t.test('white space is printed as it was written', async (t) => {
  for (const [engine, { print }] of Object.entries(DIALECTS).filter(([engine]) => engine !== 'pug')) {
    for (const gap of ['\n', '\r\n', ' ', '\n\n\t', ' \\n\r\n']) {
      const page = [print('a'), print('b'), ''].join(gap)
      t.equal(await rendered(t, engine, { page }, { a: 'Ann', b: 'Lee' }), `Ann${gap}Lee${gap}`, engine)
    }
  }
  for (const [engine, root, engineOptions, expected] of [
    ['eta', { page: '<%= 1 -%>\n2' }, {}, '12'],
    ['eta', { page: '<%= 1 %>\n2' }, { autoTrim: [false, 'nl'] }, '12'],
    ['handlebars', { page: ' {{> p}}', p: '<pre>{{a}}</pre>' }, {}, ' <pre>1\n2</pre>'],
    ['pug', { page: 'pre= a\n| #{a}\n| b' }, {}, '<pre>1\n2</pre>1\n2\nb'],
  ])
    t.equal(await rendered(t, engine, root, { a: '1\n2' }, { engineOptions }), expected, root.page)
})

t.test('a value is escaped once', async (t) => {
  const capture = '{% capture x %}<b>{{ a }}{% endcapture %}'
  const base = '{% block b %}<i>{{ a }}{% endblock %}'
  const funcs = { type: (value) => typeof value }
  for (const [engine, page, expected] of [
    ['liquid', '{{ a | escape }}{{ a | escape | raw }}{{ a | escape_once }}', '&lt;&lt;&lt;'],
    ['liquid', '{% echo a %}{% cycle a %}', '&lt;&lt;'],
    ['liquid', `${capture}{{ x }} {{ x.size }} {{ x | size }} {{ x | type }}`, '<b>&lt; 7 7 string'],
    [
      'liquid',
      `${capture}{% if x contains "b" and x != blank %}{{ x | slice: 0 | append: a }}{% endif %}`,
      '&lt;&lt;',
    ],
    [
      'liquid',
      '{% layout "base" %}{% block b %}{{ block.super }} {% raw %}{{ block.super }}{% endraw %}{% endblock %}',
      '<i>&lt; {{ block.super }}',
    ],
    ['nunjucks', '{% set x %}<b>{{ a }}{% endset %}{{ x }}{{ a | escape }}', '<b>&lt;&lt;'],
    ['nunjucks', '{% set x %}{% endset %}{{ "full" if x else "empty" }}', 'empty'],
    ['nunjucks', '{% extends "base" %}{% block b %}{{ super() }}{% endblock %}', '<i>&lt;'],
    ['pug', "p&attributes({ title: '\"' + a, class: [a] })", '<p class="&lt;" title="&quot;&lt;"></p>'],
    ['pug', 'mixin m\n  p&attributes(attributes)\n+m()(title=a)', '<p title="&lt;"></p>'],
  ]) {
    const root = engine === 'pug' ? { page } : { page, base }
    t.equal(await rendered(t, engine, root, { a: '<' }, { funcs }), expected, page)
  }
  await t.rejects(rendered(t, 'pug', { page: 'p&attributes(a)' }, { a: { 'a onclick': 'b' } }), /no name/)
})

t.test('a name that is not declared does not reach the next page', async (t) => {
  const page = '<% if (locals.name) who = name; var title = title || "none" %><%= who %> <%= title %>'
  const app = await appWith(t, views, { engine: 'ejs', root: { page } })
  t.equal(await app.renderView('page', { name: 'Ann', title: 'Dr' }), 'Ann Dr')
  t.equal(await app.renderView('page'), ' none')
  await t.rejects(rendered(t, 'eta', { page: '<% who = 1 %>' }), /page\.eta: who is not defined/)
  t.equal(await rendered(t, 'pug', { page: '- who = 1\n= who' }), '1')
  t.notOk('who' in globalThis)
})

t.test('what a template cannot print is refused', async (t) => {
  const page = '{% for n in (1..count) %}{% endfor %}'
  await t.rejects(rendered(t, 'liquid', { page }, { count: 1e9 }), /page\.liquid:1: memory alloc limit/)
  const data = { user: Promise.resolve('Ann') }
  await refuses(t, () => rendered(t, 'eta', { page: '' }, data), 'IRIS_VIEW_DATA', "'user'")
  const funcs = { load: async () => 1 }
  await refuses(
    t,
    () => rendered(t, 'eta', { page: '' }, {}, { funcs }),
    'IRIS_OPTION_INVALID',
    "'load' is async",
  )
})
