import { LRUCache } from 'lru-cache'
import { decodeText } from '../../lib/config/text-file.js'
import { compact } from '../../lib/core/helpers.js'
import { toBytes } from '../../lib/core/options.js'
import { missingPeer, refuseOldPeer } from '../../lib/core/peers.js'
import { digestOf } from '../../lib/http/headers.js'
import { page } from './listing.js'
import type { MarkdownOptions } from './options.js'
import { baseName, memoryEntry, type Entry } from './source.js'

/** Gives the page for a Markdown file, as a file in memory, or `undefined` if the file is too large. */
export type RenderMarkdown = (entry: Entry, name: string) => Promise<Entry | undefined>

/** For the HTML of one root. */
const MAX_CACHED_BYTES = 16 * 1024 * 1024

export async function markdownRenderer({
  layout,
  maxSize = '1mb',
}: MarkdownOptions): Promise<RenderMarkdown> {
  const neededBy = "files: option 'markdown'"
  refuseOldPeer('marked', neededBy)
  const { Marked } = await import('marked').catch(missingPeer('marked', neededBy))
  const marked = new Marked()
  // Parsing blocks the process, for some texts in quadratic time, and a folder has no cache by default.
  // The keys are hashes of the Markdown. The values are bytes, since a string that was joined takes many times its length.
  const parsed = new LRUCache<string, Buffer>({
    maxSize: MAX_CACHED_BYTES,
    sizeCalculation: (html) => 512 + html.length,
  })

  function toHtml(source: string, name: string): Buffer {
    try {
      return compact(Buffer.from(marked.parse(source, { async: false })))
    } catch (cause) {
      throw new Error(`${name} cannot be rendered as Markdown`, { cause })
    }
  }

  return async (entry, name) => {
    if (entry.size > toBytes(maxSize)) return undefined
    const source = await entry.read()
    const key = digestOf(source)
    const html = parsed.get(key) ?? toHtml(decodeText(source, name), name)
    parsed.set(key, html)
    const text = layout === undefined ? page(baseName(name), String(html)) : layout(String(html), name)
    return memoryEntry(compact(Buffer.from(text)), entry.modified)
  }
}
