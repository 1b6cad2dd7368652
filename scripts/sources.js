import { readdirSync } from 'node:fs'
import { createRequire } from 'node:module'
import { resolve } from 'node:path'

/** The files and folders that the package is built from. */
export const LIBRARY = ['index.ts', 'iris.ts', 'isolate.ts', 'lib', 'plugins', 'cli']

/** Whether a path is TypeScript of ours, and not build output or the starter's template. */
export const isSource = (path) => /\.c?ts$/.test(path) && !/(?:^|[/\\])(?:build|template)[/\\]/.test(path)

/** The files under a folder. It never enters a `build` folder, where running tests make and remove folders. */
export function filesIn(folder) {
  return readdirSync(folder, { withFileTypes: true }).flatMap((entry) => {
    const path = `${folder}/${entry.name}`
    if (!entry.isDirectory()) return path
    return entry.name === 'build' ? [] : filesIn(path)
  })
}

export function sourcesIn(paths) {
  return paths.flatMap((path) => (isSource(path) ? path : filesIn(path))).filter(isSource)
}

/** One TypeScript file as JavaScript, with the decorator settings of tsconfig.json. */
export function compile(file) {
  const { transformFileSync } = createRequire(import.meta.url)('@swc/core')
  return transformFileSync(file, {
    swcrc: false,
    sourceMaps: 'inline',
    sourceFileName: resolve(file),
    inlineSourcesContent: false,
    module: { type: file.endsWith('.cts') ? 'commonjs' : 'nodenext' },
    jsc: {
      target: 'es2023',
      parser: { syntax: 'typescript', decorators: true },
      transform: {
        legacyDecorator: true,
        decoratorMetadata: true,
        verbatimModuleSyntax: !file.endsWith('.cts'),
      },
    },
  }).code
}
