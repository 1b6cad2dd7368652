// The rules for what a client declares about an upload: its type and its name.
import { extname } from 'node:path'
import packages from '../core/packages.cjs'
import { matchesMediaType } from './headers.js'
import { typeOfExtension } from './media-types.js'

export const OCTETS = 'application/octet-stream'

/** A browser sends no name for a file input that was left empty, and `FormData` calls a nameless `Blob` 'blob'. */
export function isNameless(filename = ''): boolean {
  return filename === '' || filename === 'blob'
}

/** A browser opens HTML and any XML, such as SVG, as a page that runs scripts. */
function isPage(type: string): boolean {
  return /[/+](?:html|xml|xsl)$/.test(type)
}

/** A pattern such as `image/*` takes no page. */
export function takesType(patterns: readonly string[], type: string): boolean {
  return patterns.some((pattern) =>
    isPage(type) ? pattern === type || pattern === '*/*' : matchesMediaType(pattern, type),
  )
}

/**
 * The name, with the declared type's extension in place of one that does not fit. A file is served by its
 * extension, and was judged by its declared type. `accepted` is the `types` of the field that took it.
 */
export function withFittingExtension(
  name: string,
  declared: string,
  accepted: readonly string[] | undefined,
): string {
  const extension = extname(name).toLowerCase()
  const type = typeOfExtension(extension)
  // An extension may belong to several types, and is served as one of them.
  const own = (packages.mimeTypes().extensions[declared] ?? []).filter(
    (each) => isPage(declared) || !isPage(typeOfExtension(each)!),
  )
  const isAnyBytes = declared === OCTETS
  if (type === undefined)
    return accepted === undefined || isAnyBytes || own.length === 0 ? name : `${name}.${own[0]}`
  const fits =
    accepted === undefined
      ? !isPage(type) || isPage(declared) || isAnyBytes
      : takesType(accepted, type) || own.includes(extension.slice(1)) || (isAnyBytes && !isPage(type))
  return fits ? name : `${name.slice(0, -extension.length)}.${own[0] ?? 'bin'}`
}
