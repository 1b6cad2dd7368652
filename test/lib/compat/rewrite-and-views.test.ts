import ejs from 'ejs'
import { Eta } from 'eta'
import nunjucks from 'nunjucks'
import t from 'tap'
import { rewriteBeforeRouting } from '#build/lib/compat/router.js'
import { compileNunjucks, pugLoader } from '#build/lib/compat/template-engines.js'
import { bare, refuses } from '../../support/app.js'

// What `rewrite` and `views` rely on. The rest of template-engines.ts is
// checked for every engine in test/plugins/views.

t.test('a URL that is set while constraints are derived chooses the route', async (t) => {
  const app = bare(t)
  rewriteBeforeRouting(app, ({ url }) => (url === '/old' ? '/new?a=1' : undefined))
  app.get('/new', ({ url, originalUrl, query }) => ({ url, originalUrl, query }))
  t.strictSame((await app.inject('/old')).json(), { url: '/new?a=1', originalUrl: '/old', query: { a: '1' } })
  t.strictSame((await app.inject('/new')).json(), { url: '/new', originalUrl: '/new', query: {} })
})

t.test('Eta and EJS use no other names of their own than those that are dropped from data', async (t) => {
  const namesIn = (code: string) => [...new Set(code.match(/\b__\w+|\bescapeFn\b/g))].sort()
  t.strictSame(namesIn(new Eta().compileToString('a<%= b %>')), ['__eta', '__eta_d', '__eta_t'])
  const template = new ejs.Template('a\n<%= b %>', {})
  template.compile()
  // `__output` is read only by `__append` and by the final `return`, both outside the data's scope.
  t.strictSame(namesIn(template.source), ['__append', '__line', '__output', 'escapeFn'])
})

t.test('a Nunjucks or Pug that works in another way stops the start', async (t) => {
  t.match(compileNunjucks(nunjucks, '{{ a }}', 'page.njk', {}), 'throw e;')
  for (const changed of [{}, { compiler: { compile: () => 'return {}' } }])
    await refuses(t, () => compileNunjucks(changed as never, '', 'page.njk', {}), 'IRIS_COMPAT', 'nunjucks')
  const { default: pug } = await import('pug')
  const withoutPlugins = { compile: (source: string) => pug.compile(source) }
  await refuses(t, () => pugLoader(withoutPlugins as never, new Map(), '.pug', String), 'IRIS_COMPAT', 'pug')
})
