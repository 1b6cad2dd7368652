import { existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { IrisError } from './errors.js'
import packages from './packages.cjs'

/** The oldest version that works. package.json allows any, so that a peer that is not used never blocks an install. */
const OLDEST_VERSIONS = {
  '@fastify/websocket': '11.3',
  '@ngrok/ngrok': '1.7',
  'acme-client': '5.4',
  ejs: '3.1.10',
  handlebars: '4.7',
  liquidjs: '10.31',
  marked: '15',
  nunjucks: '3.2',
  pug: '3',
}

/** Throws if the installed version of a peer is too old. A peer that is missing, or is inside a bundle, passes. */
export function refuseOldPeer(name: keyof typeof OLDEST_VERSIONS, neededBy: string): void {
  const manifest = packages.folders.map((folder) => join(folder, name, 'package.json')).find(existsSync)
  if (manifest === undefined) return
  const { version } = JSON.parse(readFileSync(manifest, 'utf8')) as { version: string }
  const oldest = OLDEST_VERSIONS[name]
  if (version.localeCompare(oldest, 'en', { numeric: true }) >= 0) return
  throw new IrisError(
    'IRIS_PEER_MISSING',
    `${neededBy} needs version ${oldest} or later of '${name}', and ${version} is installed. Run: npm install ${name}@latest`,
  )
}

/**
 * The `catch` handler for the import of an optional peer: says how to install a peer that is missing,
 * and rethrows any other failure. esbuild accepts an unresolved import only when `.catch` follows it directly.
 *
 * @example
 * const { Marked } = await import('marked').catch(missingPeer('marked', "files: option 'markdown'"))
 */
export function missingPeer(name: string, neededBy: string): (cause: unknown) => never {
  return (cause) => {
    const { code, message } = cause as NodeJS.ErrnoException
    if (!code?.endsWith('MODULE_NOT_FOUND') || !message.includes(`'${name}`)) throw cause
    const advice = `${neededBy} needs the package '${name}'. Run: npm install ${name}`
    throw new IrisError('IRIS_PEER_MISSING', advice, { cause })
  }
}
