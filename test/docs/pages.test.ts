import { existsSync } from 'node:fs'
import { dirname, join, relative } from 'node:path'
import t from 'tap'
import { PAGES, PLUGINS, read, sourceFiles } from '../support/docs.js'
import { ROOT } from '../support/run.js'

const unique = (matches) => [...new Set([...matches].map((match) => match[1]))].sort()
const prose = (page) => read(page).replace(/^```[^]*?^```$/gm, '')

t.test('the page of errors lists exactly the codes that are raised', async (t) => {
  const source = ['isolate.ts', ...sourceFiles('lib', 'plugins', 'cli')].map(read).join('\n')
  t.strictSame(
    unique(read('docs/reference/errors.md').matchAll(/^\| `(IRIS_\w+)` /gm)),
    unique(source.matchAll(/'(IRIS_[A-Z_]+)'/g)),
  )
})

t.test('each plugin has a page in the one shape, which names each of its options', async (t) => {
  for (const name of PLUGINS) {
    const page = read(`docs/reference/${name}.md`)
    t.match(page, new RegExp(`^# ${name}\n\n\\S[^]*^## Example$[^]*^## Options$[^]*^## Limits$`, 'm'), name)
    const [, fields = ''] =
      new RegExp(`^export interface ${name.replace('-', '')}Options\\b[^{]*\\{\n([^]*?)^\\}`, 'mi').exec(
        sourceFiles(`plugins/${name}`).map(read).join('\n'),
      ) ?? []
    t.strictSame(
      unique(fields.matchAll(/^ {2}(\w+)\??:/gm)).filter((option) => !page.includes(`\`${option}`)),
      [],
      `${name}: options`,
    )
  }
})

t.test('each file of lib/compat opens with a comment that says what it relies on', async (t) => {
  for (const file of sourceFiles('lib/compat'))
    t.match(/^(\/\/.*\n)*/.exec(read(file))[0], /relies on\b[^:]*:\s+\S/i, file)
})

t.test('the architecture page names only files that exist', async (t) => {
  const files = ['iris.ts', 'isolate.ts', ...sourceFiles('lib', 'plugins', 'test/lib', 'test/plugins')]
  t.strictSame(
    unique(read('docs/architecture.md').matchAll(/`([\w/.-]+\.ts)`/g)).filter(
      (name) => !files.some((file) => `/${file}`.endsWith(`/${name}`)),
    ),
    [],
  )
})

t.test('links lead somewhere, and the index lists every page', async (t) => {
  const anchorsOf = (page) =>
    [...prose(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    )
  const broken = PAGES.flatMap((page) =>
    unique(
      prose(page)
        .replace(/`[^`\n]*`/g, '')
        .matchAll(/\]\((?!https?:)([^)]+)\)/g),
    ).flatMap((link) => {
      const [path, anchor] = link.split('#')
      const target = path === '' ? page : join(dirname(page), path)
      return existsSync(join(ROOT, target)) && (anchor === undefined || anchorsOf(target).includes(anchor))
        ? []
        : `${page}: ${link}`
    }),
  )
  t.strictSame(broken, [])
  t.strictSame(
    PAGES.filter((page) => page.startsWith('docs/') && page !== 'docs/README.md').filter(
      (page) => !read('docs/README.md').includes(`(${relative('docs', page)})`),
    ),
    [],
  )
})
