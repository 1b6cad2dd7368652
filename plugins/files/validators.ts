import { LRUCache } from 'lru-cache'
import { createHash } from 'node:crypto'
import { open } from 'node:fs/promises'
import { pipeline, Readable, type Transform } from 'node:stream'
import { zlib } from '../../lib/core/node-modules.js'
import { tagOf } from '../../lib/http/headers.js'
import type { Entry } from './source.js'

/** Reproducible builds give every file one time, such as 1970 (Nix), 1980 (zip), 1985 (npm) or 2000 (Bazel). */
const LATEST_FIXED_TIME = Date.UTC(2000, 0, 1)

/** A file's `Last-Modified` in milliseconds. A time that a build has fixed says nothing, and none may lie ahead. */
export function lastModifiedOf({ modified }: Entry): number | undefined {
  const time = Math.floor(Math.min(modified, Date.now()) / 1000) * 1000
  return time > LATEST_FIXED_TIME ? time : undefined
}

/** File systems keep coarse times, so a file written within this many milliseconds may change again unnoticed. */
const CLOCK_TICK = 50

/** A file that has left this memo is only hashed again. */
const hashes = new LRUCache<string, { version: string; tag: Promise<string> }>({
  maxSize: 16 * 1024 * 1024,
  sizeCalculation: (_known, key) => 400 + 2 * key.length,
})

/** Calls `hash` once for each version of a file. `purpose` tells apart the hashes of one file. */
function hashOnce(
  { path, tag, version, changed = 0 }: Entry,
  purpose: string,
  hash: () => Promise<string>,
): Promise<string> {
  const key = `${purpose} ${path ?? tag}`
  let known = hashes.get(key)
  if (known?.version !== version) {
    known = { version, tag: hash() }
    known.tag.catch(() => hashes.delete(key))
    if (Math.abs(Date.now() - changed) > CLOCK_TICK) hashes.set(key, known)
  }
  return known.tag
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

/** The entry with a tag from its content, if it is on disk and has at most `maxSize` bytes. Each version is read once. */
export async function withContentTag(entry: Entry, maxSize: number): Promise<Entry> {
  if (entry.path === undefined || entry.size > maxSize) return entry
  return { ...entry, tag: await hashOnce(entry, 'plain', () => hashOf(entry)) }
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
  return unpacked !== '' && unpacked === (await withContentTag(original, Infinity)).tag
}
