import { readdir, stat } from 'node:fs/promises'
import { extname, join } from 'node:path'

export interface Entry {
  name: string
  href: string
  extension: string
  isPicture: boolean
  size: string
  modified: Date
}

/** The newest first. */
export async function listFiles(folder: string): Promise<Entry[]> {
  const found = await readdir(folder, { withFileTypes: true })
  const entries = await Promise.all(
    found
      .filter((each) => each.isFile() && !each.name.startsWith('.'))
      .map(async ({ name }) => {
        const { size, mtime } = await stat(join(folder, name))
        const extension = extname(name).slice(1).toLowerCase()
        const isPicture = ['gif', 'jpeg', 'jpg', 'png', 'webp'].includes(extension)
        return {
          name,
          href: `/files/${encodeURIComponent(name)}`,
          extension,
          isPicture,
          size: sizeText(size),
          modified: mtime,
        }
      }),
  )
  return entries.sort((a, b) => b.modified.getTime() - a.modified.getTime())
}

function sizeText(bytes: number): string {
  if (bytes < 1024) return `${bytes} B`
  return bytes < 1024 ** 2 ? `${(bytes / 1024).toFixed(1)} kB` : `${(bytes / 1024 ** 2).toFixed(1)} MB`
}
