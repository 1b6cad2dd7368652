import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { ROOT } from './run.js'

export const read = (path: string) => readFileSync(join(ROOT, path), 'utf8')

export const PAGES = [
  'README.md',
  'CONTRIBUTING.md',
  'CHANGELOG.md',
  ...readdirSync(join(ROOT, 'docs'), { recursive: true })
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
]

export const PLUGINS = readdirSync(join(ROOT, 'plugins'))

/** The fenced blocks of one language, each with the line where its code starts. */
export function samplesOf(page: string, language = 'ts') {
  const text = read(page)
  return [...text.matchAll(new RegExp(`^\`\`\`${language}\n([^]*?)^\`\`\`$`, 'gm'))].map(
    ({ 1: code, index }) => ({
      code,
      line: text.slice(0, index).split('\n').length + 1,
    }),
  )
}

/** Loads the samples of a page that open with a file name, such as `// app.ts`, and gives all their exports. */
export async function importSamples(t, page: string) {
  // Under test/, where TypeScript is compiled as it loads and 'fastify-iris' resolves.
  const parent = join(ROOT, 'test/support/build')
  mkdirSync(parent, { recursive: true })
  const folder = mkdtempSync(join(parent, 'samples-'))
  t.teardown(() => rmSync(folder, { recursive: true }))
  const files = samplesOf(page).flatMap(({ code }) => {
    const name = /^\/\/ (\S+\.ts)\n/.exec(code)?.[1]
    return name === undefined ? [] : [{ path: join(folder, name), code }]
  })
  for (const { path, code } of files) writeFileSync(path, code)
  return Object.assign({}, ...(await Promise.all(files.map(({ path }) => import(pathToFileURL(path).href)))))
}

export function sourceFiles(...folders: string[]): string[] {
  return folders.flatMap((folder) =>
    readdirSync(join(ROOT, folder), { recursive: true })
      .filter((name) => name.endsWith('.ts'))
      .map((name) => `${folder}/${name}`),
  )
}
