// The built-in modules that an `import` would make costly at every start. An `import` reads every export of its
// module, and so also loads the parts that Node otherwise leaves until their first use.
import type { Cluster } from 'node:cluster'

/** From Node 22 on, reading its `WebSocket` loads all of undici, which takes as long as loading this library. */
export const http = process.getBuiltinModule('node:http')

export const util = process.getBuiltinModule('node:util')

export const webStreams = (): typeof import('node:stream/web') => process.getBuiltinModule('node:stream/web')

export const zlib = (): typeof import('node:zlib') => process.getBuiltinModule('node:zlib')

export const cluster = (): Cluster => process.getBuiltinModule('node:cluster') as unknown as Cluster
