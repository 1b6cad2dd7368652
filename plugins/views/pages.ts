// Finds the template that a client's path names, for the option `folder` of a view.
import { posix } from 'node:path'
import { IrisError } from '../../lib/core/errors.js'
import type { Sources } from './sources.js'

/** The folders in which templates are parts of pages, by custom. */
const PART_FOLDERS = ['layouts', 'partials']

interface Pages {
  sources: Sources
  extension: string
  /** The files that the option `layout` names, in any scope. */
  layouts: readonly string[]
}

/** The file of the page at this path under the folder, or `undefined` if there is none that a client may ask for. */
export function findPage(path: string, folder: string, pages: Pages): string | undefined {
  const { sources, extension, layouts } = pages
  const prefix = posix.join('/', folder, '/').slice(1)
  const stem = path.replace(/^\//, '')
  const names = stem === '' || stem.endsWith('/') ? [`${stem}index`] : [stem, `${stem}/index`]
  // The path is never normalised, and no key of `sources` holds `..`, so it cannot leave the folder.
  const page = names
    .filter((name) => !isPart(name))
    .map((name) => prefix + name + extension)
    .find((file) => sources.has(file) && !layouts.includes(file))
  if (page !== undefined || [...sources.keys()].some((file) => file.startsWith(prefix))) return page
  throw new IrisError(
    'IRIS_VIEW_MISSING',
    `The folder ${JSON.stringify(folder)} holds no view. The option 'folder' is a path under the views' root.`,
  )
}

function isPart(name: string): boolean {
  const segments = name.toLowerCase().split('/')
  return (
    segments.some((segment) => segment.startsWith('_')) ||
    segments.slice(0, -1).some((segment) => PART_FOLDERS.includes(segment))
  )
}
