// The built-in modules that an `import` would make costly at every start. An `import` reads every export of its
// module, and so also loads the parts that Node otherwise leaves until their first use.
import type { Cluster } from 'node:cluster'
import type * as NodeZlib from 'node:zlib'

/** From Node 22 on, reading its `WebSocket` loads all of undici, which takes as long as loading this library. */
export const http = process.getBuiltinModule('node:http')

export const util = process.getBuiltinModule('node:util')

export const webStreams = (): typeof import('node:stream/web') => process.getBuiltinModule('node:stream/web')

/** Node has zstd from 22.15 on, and the typings are those of Node 20. */
export type Zlib = typeof NodeZlib & {
  zstdCompress?: typeof NodeZlib.brotliCompress
  zstdCompressSync?: typeof NodeZlib.brotliCompressSync
  createZstdCompress?: typeof NodeZlib.createBrotliCompress
  zstdDecompress?: typeof NodeZlib.brotliDecompress
  constants: Record<'ZSTD_c_compressionLevel' | 'ZSTD_d_windowLogMax' | 'ZSTD_e_flush', number>
}

export const zlib = (): Zlib => process.getBuiltinModule('node:zlib') as Zlib

export const cluster = (): Cluster => process.getBuiltinModule('node:cluster') as unknown as Cluster
