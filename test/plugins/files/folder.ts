import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { request, type IncomingHttpHeaders } from 'node:http'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import type { Test } from 'tap'

/** A folder of these files, which goes with the test. */
export function folderOf(t: Test, files: Record<string, string | Uint8Array>): string {
  const root = mkdtempSync(join(tmpdir(), 'iris-files-'))
  t.teardown(() => rmSync(root, { recursive: true, force: true }))
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(root, name)), { recursive: true })
    writeFileSync(join(root, name), content)
  }
  return root
}

export interface Answer {
  status: number
  headers: IncomingHttpHeaders
  bytes: Buffer
  text: string
}

/** Unlike `fetch` and `inject`, it neither tidies the path nor decodes the body. */
export function ask(origin: string, path: string, headers = {}, method = 'GET'): Promise<Answer> {
  return new Promise((resolve, reject) => {
    const sent = request(origin, { path, headers, method }, (response) =>
      response.toArray().then((chunks) => {
        const bytes = Buffer.concat(chunks)
        resolve({ status: response.statusCode!, headers: response.headers, bytes, text: String(bytes) })
      }, reject),
    )
    sent.on('error', reject).end()
  })
}

/** Text that compresses, and in which no two places read the same. */
export function lines(count: number): string {
  return Array.from({ length: count }, (_, index) => `line ${index}\n`).join('')
}
