// Joins what tsc compiled into a few files. Node loads modules one by one, and the root's hundred
// would add half of Fastify's own start-up time. What is imported lazily stays in files of its own.
import { readdirSync, readFileSync, rmSync } from 'node:fs'
import { basename, resolve } from 'node:path'

const input = {
  index: 'dist/index.js',
  'typebox-esm': 'dist/lib/schemas/dialects/typebox-esm.js',
  'yaml-esm': 'dist/lib/core/yaml-esm.js',
  cli: 'dist/cli/main.js',
  'order-thread': 'dist/plugins/hosts/auto-tls/order-thread.js',
  ...Object.fromEntries(
    readdirSync('plugins').map((name) => [`plugins/${name}`, `dist/plugins/${name}/index.js`]),
  ),
}

/** The CommonJS files, which are copied as they are. */
const COMMON_JS = ['lib/core/packages.cjs', 'lib/schemas/dialects/typebox-copies.cjs']

let core

/** All that importing the root loads. */
function coreModules(getModuleInfo) {
  const modules = new Set([resolve(input.index)])
  for (const id of modules) for (const imported of getModuleInfo(id).importedIds) modules.add(imported)
  modules.delete(resolve(input.index))
  return modules
}

export default {
  input,
  external: (id) => !id.startsWith('.') && !id.startsWith('dist/') && !id.startsWith(resolve()),
  preserveEntrySignatures: 'strict',
  output: {
    dir: 'dist/bundle',
    sourcemap: true,
    sourcemapExcludeSources: true,
    hoistTransitiveImports: false,
    minifyInternalExports: false,
    manualChunks: (id, { getModuleInfo }) =>
      (core ??= coreModules(getModuleInfo)).has(id) ? 'core' : undefined,
  },
  plugins: [
    {
      name: 'compiled',
      buildStart: () => rmSync('dist/bundle', { recursive: true, force: true }),
      resolveId: (id) => (id.endsWith('.cjs') ? { id: resolve('dist', basename(id)), external: true } : null),
      generateBundle() {
        for (const path of COMMON_JS)
          this.emitFile({ type: 'asset', fileName: basename(path), source: readFileSync(`dist/${path}`) })
      },
      load: (id) => ({ code: readFileSync(id, 'utf8'), map: readFileSync(`${id}.map`, 'utf8') }),
    },
  ],
}
