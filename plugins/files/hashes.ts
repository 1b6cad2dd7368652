import { LRUCache } from 'lru-cache'
import { createHash } from 'node:crypto'
import { open } from 'node:fs/promises'
import { pipeline, Readable, type Transform } from 'node:stream'
import { zlib } from '../../lib/core/node-modules.js'
import { tagOf } from '../../lib/http/headers.js'
import type { Entry } from './source.js'

/** A file that has left this memo is only hashed again. */
const hashes = new LRUCache<string, Promise<string>>({
  maxSize: 16 * 1024 * 1024,
  sizeCalculation: (_hash, key) => 400 + 2 * key.length,
})

/** Calls `hash` once for each version of a file. `purpose` tells apart the hashes of one file. */
function hashOnce({ version }: Entry, purpose: string, hash: () => Promise<string>): Promise<string> {
  if (version === undefined) return hash()
  const key = `${purpose} ${version}`
  let known = hashes.get(key)
  if (known === undefined) {
    hashes.set(key, (known = hash()))
    known.catch(() => hashes.delete(key))
  }
  return known
}

/** The hash of an entry's bytes, or of what they decompress to. It is empty once there are more than `limit`. */
async function hashOf(entry: Entry, decoder?: Transform, limit = Infinity): Promise<string> {
  const { path } = entry
  const source =
    path === undefined ? Readable.from(await entry.read()) : (await open(path)).createReadStream()
  const hash = createHash('sha256')
  let size = 0
  for await (const chunk of decoder === undefined ? source : pipeline(source, decoder, () => undefined)) {
    if ((size += (chunk as Buffer).length) > limit) return ''
    hash.update(chunk as Buffer)
  }
  return tagOf(hash)
}

/** An entry's ETag, without its quotes. A file on disk gets it from its content if it has at most `maxSize` bytes. */
export async function tagOfEntry(entry: Entry, maxSize: number): Promise<string> {
  if (entry.path === undefined || entry.size > maxSize) return entry.tag
  return hashOnce(entry, 'plain', () => hashOf(entry))
}

/** Whether a compressed file holds exactly the original. Its name proves nothing, where users name files. */
export async function decompressesTo(
  packed: Entry,
  encoding: 'br' | 'gzip',
  original: Entry,
): Promise<boolean> {
  const unpacked = await hashOnce(packed, `${encoding} ${original.size}`, () => {
    const decoder = encoding === 'br' ? zlib().createBrotliDecompress() : zlib().createGunzip()
    // An error of the decoder says that the file is no such form. One of the disk may pass.
    return hashOf(packed, decoder, original.size).catch((error: NodeJS.ErrnoException) =>
      error.syscall === undefined ? '' : Promise.reject(error),
    )
  })
  return unpacked !== '' && unpacked === (await tagOfEntry(original, Infinity))
}
