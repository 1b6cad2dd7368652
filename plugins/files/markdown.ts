import { decodeText } from '../../lib/files/text.js'
import { loadPeer } from '../../lib/plugin/peers.js'
import { memoryEntry } from './memory.js'
import { baseName } from './names.js'
import type { MarkdownOptions } from './options.js'
import { page } from './page.js'
import type { Entry } from './source.js'

/** Gives the page for a Markdown file, as a file in memory. */
export type RenderMarkdown = (entry: Entry, name: string) => Promise<Entry>

export async function markdownRenderer(layout: MarkdownOptions['layout']): Promise<RenderMarkdown> {
  const { Marked } = await loadPeer('marked', "files: option 'markdown'", () => import('marked'))
  const marked = new Marked()
  return async (entry, name) => {
    const html = await marked.parse(decodeText(await entry.read(), name))
    const text = layout === undefined ? page(baseName(name), html) : layout(html, name)
    return memoryEntry(Buffer.from(text), entry.modified)
  }
}
