import type { Listing } from './options.js'
import { encodeName, isServable, type FileSource } from './source.js'

/** How many entries are looked at together, so that a large folder leaves the disk to other requests too. */
const BATCH = 32

const byName = new Intl.Collator('en', { numeric: true })

/** The entries of a folder that could be fetched. The folder's name is empty, or ends in a slash. */
export async function listFolder(
  source: FileSource,
  folder: string,
  permits: (name: string) => Promise<boolean>,
): Promise<Listing> {
  const names = (await source.namesIn(folder)).filter(isServable)
  const entries: Listing['entries'] = []
  const add = async (name: string): Promise<void> => {
    const entry = await source.find(folder + name)
    if (entry === undefined) return
    const { isFolder, size, modified } = entry
    const link = isFolder ? `${name}/` : name
    if (!(await permits(folder + link))) return
    const href = `./${encodeName(link)}`
    entries.push({ name, href, isFolder, size: isFolder ? 0 : size, modified: new Date(modified) })
  }
  for (let start = 0; start < names.length; start += BATCH)
    await Promise.all(names.slice(start, start + BATCH).map(add))
  entries.sort((a, b) => Number(b.isFolder) - Number(a.isFolder) || byName.compare(a.name, b.name))
  return { path: `/${folder}`, entries }
}

function formatSize(size: number): string {
  const units = ['B', 'kB', 'MB', 'GB', 'TB']
  const power = Math.min(units.length - 1, Math.floor(Math.log2(Math.max(size, 1)) / 10))
  return `${(size / 1024 ** power).toFixed(power === 0 ? 0 : 1)} ${units[power]}`
}

export function renderListing({ path, entries }: Listing): string {
  const row = (href: string, label: string, size: string, date: string): string =>
    `<tr><td><a href="${escapeHtml(href)}">${escapeHtml(label)}</a></td>` +
    `<td class="figure">${size}</td><td class="figure">${date}</td></tr>\n`
  const rows = entries.map(({ name, href, isFolder, size, modified }) => {
    const date = modified.toISOString().slice(0, 16).replace('T', ' ')
    return isFolder ? row(href, `${name}/`, '', date) : row(href, name, formatSize(size), date)
  })
  return page(
    `Index of ${path}`,
    `<h1>Index of ${escapeHtml(path)}</h1>
<table>
<tr><th>Name</th><th class="figure">Size</th><th class="figure">Modified (UTC)</th></tr>
${path === '/' ? '' : row('../', '../', '', '')}${rows.join('')}</table>
`,
  )
}

function escapeHtml(text: string): string {
  return text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`)
}

const STYLE = `:root { color-scheme: light dark }
body { font: 1rem/1.55 system-ui, sans-serif; max-width: 52rem; margin: 2rem auto; padding: 0 1rem }
table { border-collapse: collapse; width: 100% }
th, td { border-bottom: 1px solid #8884; padding: .35rem .6rem; text-align: left; overflow-wrap: anywhere }
.figure { text-align: right; white-space: nowrap; font-variant-numeric: tabular-nums }
pre { background: #8882; padding: .8rem; overflow-x: auto }
img { max-width: 100% }`

/** The page around a listing or a Markdown file. */
export function page(title: string, body: string): string {
  return `<!doctype html>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${escapeHtml(title)}</title>
<style>${STYLE}</style>
${body}`
}
