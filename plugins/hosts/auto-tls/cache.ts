import { createHash, randomUUID } from 'node:crypto'
import { mkdir, readFile, rename, rm, writeFile } from 'node:fs/promises'
import type { RequestListener } from 'node:http'
import { dirname, join } from 'node:path'
import { absolutePath } from '../../../lib/core/options.js'
import type { AutoTlsOptions, HostFields } from '../host.js'

export const LETS_ENCRYPT = 'https://acme-v02.api.letsencrypt.org/directory'

/** Each authority has a folder of its own, so that a certificate from staging is never served in production. */
export function cacheFolderOf({ cacheDir, directoryUrl = LETS_ENCRYPT }: AutoTlsOptions): string {
  const { host, pathname } = new URL(directoryUrl)
  return join(absolutePath(cacheDir), 'v1', `${host}${pathname}`.replace(/[^a-z\d.-]/gi, '_'))
}

export const challengeFolder = (folder: string): string => join(folder, 'challenges')

export const challengeFile = (folder: string, token: string): string => join(challengeFolder(folder), token)

/** The path, without extension, of the files that belong to one certificate. */
export function stemOf(folder: string, domains: readonly string[]): string {
  const sorted = domains.toSorted()
  const digest = createHash('sha256').update(sorted.join(',')).digest('hex')
  return join(folder, `${sorted[0]!.slice(0, 100)}-${digest.slice(0, 12)}`)
}

export async function makeFolder(path: string): Promise<void> {
  await mkdir(path, { recursive: true, mode: 0o700 })
}

/** A file that does not exist reads as empty. */
export function readIfExists(path: string): Promise<string> {
  return readFile(path, 'utf8').catch((error: NodeJS.ErrnoException) => {
    if (error.code === 'ENOENT') return ''
    throw error
  })
}

/** Replaces a file atomically, with mode 600. A reader, even after a power cut, finds the old file or the new one. */
export async function writePrivate(path: string, text: string): Promise<void> {
  await makeFolder(dirname(path))
  const draft = `${path}.${randomUUID()}.tmp`
  try {
    await writeFile(draft, text, { flag: 'wx', mode: 0o600, flush: true })
    await rename(draft, path)
  } finally {
    await rm(draft, { force: true })
  }
}

const PREFIX = '/.well-known/acme-challenge/'

/** Tokens are base64url, which also keeps them inside the folder. */
export const isToken = (token: string): boolean => /^[\w-]{1,200}$/.test(token)

/** Puts the answers to challenges in front of a handler. A token that is not in the cache goes to `onUnknown`, or else to the handler. */
export type WithChallenges = (next: RequestListener, onUnknown?: RequestListener) => RequestListener

/** Answers HTTP-01 challenges from the cache, so that it does not matter which process the authority reaches. */
export function challengesOf(hosts: readonly HostFields[]): WithChallenges {
  const folders = [...new Set(hosts.map(({ autoTls }) => cacheFolderOf(autoTls!)))]
  return (next, onUnknown = next) =>
    (request, response) => {
      const token = request.url?.startsWith(PREFIX) ? request.url.slice(PREFIX.length) : ''
      if (!isToken(token)) return next(request, response)
      const reads = folders.map((folder) => readIfExists(challengeFile(folder, token)).catch(() => ''))
      void Promise.all(reads).then((answers) => {
        const answer = answers.find((each) => each !== '')
        if (answer === undefined) onUnknown(request, response)
        else response.writeHead(200, { 'content-type': 'text/plain' }).end(answer)
      })
    }
}
