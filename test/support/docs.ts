import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { ROOT } from './run.js'

export const read = (path: string) => readFileSync(join(ROOT, path), 'utf8')

export const PAGES = [
  'README.md',
  'CONTRIBUTING.md',
  ...readdirSync(join(ROOT, 'docs')).map((name) => `docs/${name}`),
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

export function sourceFiles(...folders: string[]): string[] {
  return folders.flatMap((folder) =>
    readdirSync(join(ROOT, folder), { recursive: true })
      .filter((name) => name.endsWith('.ts'))
      .map((name) => `${folder}/${name}`),
  )
}
