// The dependencies that load at their first use, for code that cannot wait for `import()`. This file is
// CommonJS because a bundler follows a literal `require('name')`, and cannot follow `createRequire`.

function lazy<Module>(load: () => unknown): () => Module {
  let module: Module | undefined
  return () => (module ??= load() as Module)
}

export = {
  /** Where Node looks for a package. A bundle has no such folders. */
  folders: (module.paths as string[] | undefined) ?? [],
  ajv: lazy<typeof import('ajv/dist/2019.js')>(() => require('ajv/dist/2019.js')),
  ajv2020: lazy<typeof import('ajv/dist/2020.js')>(() => require('ajv/dist/2020.js')),
  ajvFormats: lazy<typeof import('ajv-formats')>(() => require('ajv-formats')),
  bcrypt: lazy<typeof import('bcryptjs', { with: { 'resolution-mode': 'import' } })>(() =>
    require('bcryptjs'),
  ),
  busboy: lazy<typeof import('@fastify/busboy')>(() => require('@fastify/busboy')),
  cookie: lazy<typeof import('cookie')>(() => require('cookie')),
  encoding: lazy<typeof import('@exodus/bytes/encoding.js', { with: { 'resolution-mode': 'import' } })>(() =>
    require('@exodus/bytes/encoding.js'),
  ),
  lruCache: lazy<typeof import('lru-cache', { with: { 'resolution-mode': 'import' } })>(() =>
    require('lru-cache'),
  ),
  mimeTypes: lazy<typeof import('mime-types')>(() => require('mime-types')),
  msgpack: lazy<typeof import('@msgpack/msgpack')>(() => require('@msgpack/msgpack')),
  multipart: lazy<typeof import('@fastify/multipart')>(() => require('@fastify/multipart')),
  negotiator: lazy<typeof import('negotiator')>(() => require('negotiator')),
  onHeaders: lazy<typeof import('on-headers')>(() => require('on-headers')),
  re2: lazy<typeof import('re2js', { with: { 'resolution-mode': 'import' } })>(() => require('re2js')),
  router: lazy<typeof import('find-my-way')>(() => require('find-my-way')),
  saxes: lazy<typeof import('saxes')>(() => require('saxes')),
  tldts: lazy<typeof import('tldts')>(() => require('tldts')),
  toml: lazy<typeof import('smol-toml')>(() => require('smol-toml')),
  /** Its CommonJS build is compiled for old runtimes, and takes twice as long for a small document. */
  yaml: lazy<typeof import('js-yaml')>(() => {
    try {
      return require('./yaml-esm.js')
    } catch {
      // A test runner's own loader may be unable to require ESM.
      return require('js-yaml')
    }
  }),
  reflectMetadata: lazy<unknown>(() => require('reflect-metadata')),
  /** An optional peer. A bundler lets a missing package pass only inside a `try`. */
  protoJson: lazy<typeof import('protobufjs/ext/protojson.js') | Error>(() => {
    try {
      return require('protobufjs/ext/protojson.js')
    } catch (error) {
      return error
    }
  }),
  /** The app's own copy, which is loaded only for a response schema that it has built. */
  effectSchema: lazy<object>(() => {
    try {
      return require('effect/Schema')
    } catch (error) {
      return error
    }
  }),
}
