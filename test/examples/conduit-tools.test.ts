import { join } from 'node:path'
import t from 'tap'
import buildApp from '../../examples/build/conduit/app.js'
import { listen } from '../support/app.js'
import { draft, signUp } from '../support/conduit.js'
import { connect, fails } from '../support/mcp.js'
import '../support/package.js'
import { output, ROOT, tempFolder } from '../support/run.js'

t.test('an agent publishes, comments and reads through the tools', async (t) => {
  const app = await buildApp({ databaseFile: ':memory:' })
  t.teardown(() => app.close())
  const origin = await listen(app)
  const { token } = await signUp(origin, 'ann')
  const ann = await connect(t, `${origin}/mcp`, { headers: { authorization: `Token ${token}` } })
  const stranger = await connect(t, `${origin}/mcp`)
  t.strictSame(Object.keys(ann.tools), ['list_articles', 'read_article', 'publish_article', 'add_comment'])

  fails(t, await stranger.call('publish_article', draft('Hello')), /^401.*\n.*"token":\["is missing"\]/)
  fails(t, await ann.call('publish_article', { article: {} }), /^422.*\n.*"title"/)
  const { slug } = (await ann.call('publish_article', draft('Hello', ['news']))).structuredContent.article
  const { structuredContent } = await ann.call('add_comment', { slug, comment: { body: 'First' } })
  t.match(structuredContent, { comment: { body: 'First', author: { username: 'ann' } } })
  t.match((await stranger.call('list_articles', { tag: 'news' })).structuredContent, { articlesCount: 1 })
  t.match((await stranger.call('read_article', { slug })).structuredContent, {
    article: { title: 'Hello', createdAt: /Z$/ },
  })
  fails(t, await ann.call('read_article', { slug: 'feed' }), /^404/)
})

t.test('the table of routes names the tools', async (t) => {
  const args = [join(ROOT, 'dist/bundle/cli.js'), 'routes', join(ROOT, 'examples/build/conduit/app.js')]
  const table = await output('node', args, { cwd: await tempFolder(t) })
  t.match(table, /^METHOD .* TOOL$/m)
  t.match(table, /^GET .* ArticleController\.read .* read_article$/m)
  t.match(table, /^GET .* ArticleController\.feed .* -$/m)
})
