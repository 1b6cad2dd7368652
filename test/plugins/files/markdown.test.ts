import files from 'fastify-iris/files'
import { Lexer } from 'marked'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { appWith, collectLogs } from '../../support/app.js'
import { tempFolder } from '../../support/run.js'

t.test('a text is parsed once, and a change shows at once', async (t) => {
  const root = await tempFolder(t)
  let pages = 0
  const app = await appWith(t, files, { root, markdown: { layout: (html) => `${++pages}${html}` } })
  const parses = t.capture(Lexer.prototype, 'lex', Lexer.prototype.lex)
  const bodies = []
  for (const text of ['a', 'a', 'b']) {
    writeFileSync(join(root, 'page.md'), text)
    bodies.push((await app.inject('/page.md')).body)
  }
  t.strictSame(bodies, ['1<p>a</p>\n', '2<p>a</p>\n', '3<p>b</p>\n'])
  t.equal(parses().length, 2)
})

t.test('a text that is nested too deeply is named in the log', async (t) => {
  const { lines, logger } = collectLogs('error')
  const app = await appWith(t, files, { root: { 'deep.md': '>'.repeat(16_000) }, markdown: true }, { logger })
  t.equal((await app.inject('/deep.md')).statusCode, 500)
  t.match(lines, [{ err: { message: /^deep\.md cannot be rendered as Markdown: Maximum call stack/ } }])
})
