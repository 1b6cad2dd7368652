import { generateKeyPairSync } from 'node:crypto'
import { on } from 'node:events'
import { accessSync } from 'node:fs'
import { rm } from 'node:fs/promises'
import { join } from 'node:path'
import { Worker } from 'node:worker_threads'
import { IrisError } from '../../../lib/core/errors.js'
import { missingPeer, refuseOldPeer } from '../../../lib/core/peers.js'
import type { KeyPair } from '../pem.js'
import { challengeFolder, readIfExists, writePrivate } from './cache.js'

export interface Order {
  domains: readonly string[]
  email: string | undefined
  directoryUrl: string
  ca: string | undefined
  accountKey: string
  folder: string
}

/** What the thread posts: any number of refusals, and then the pair or the failure. */
export type Report =
  | { kind: 'refusal'; retryAt: number | undefined }
  | { kind: 'failure'; error: Error }
  | { kind: 'pair'; pair: KeyPair }

const ORDER_TIMEOUT_MS = 180_000

/** The program of the thread. A bundler leaves that file behind, and in CommonJS `import.meta` is empty too. */
function threadFile(): URL {
  try {
    const file = new URL('order-thread.js', import.meta.url)
    accessSync(file)
    return file
  } catch (cause) {
    const message =
      'autoTls cannot run from a bundle, since it orders certificates in a thread with a file of its own. ' +
      "Leave fastify-iris out of the bundle (esbuild: --external:fastify-iris), or use 'tls'."
    throw new IrisError('IRIS_ACME', message, { cause })
  }
}

/** Throws unless an order could be placed. With a cached certificate, the first order may be months away. */
export function checkCanOrder(owner: string): void {
  threadFile()
  refuseOldPeer('acme-client', owner)
  try {
    import.meta.resolve('acme-client')
  } catch (error) {
    missingPeer('acme-client', owner)(error)
  }
}

/**
 * Orders a certificate in a thread. `acme-client` cannot be interrupted, and its HTTP settings are
 * global; a thread ends with all its timers and sockets, and gives the memory back. `onRefusal`
 * hears of each error that the authority answers with, and of the time that its `Retry-After` names.
 */
export async function placeOrder(
  order: Omit<Order, 'accountKey'>,
  signal: AbortSignal,
  onRefusal: (retryAt: number | undefined) => Promise<void>,
): Promise<KeyPair> {
  const workerData: Order = { ...order, accountKey: await accountKeyIn(order.folder) }
  signal.throwIfAborted()
  const thread = new Worker(threadFile(), { workerData, execArgv: [] })
  const giveUp = (): boolean => thread.emit('error', new Error('the authority did not finish in 3 minutes'))
  const timer = setTimeout(giveUp, ORDER_TIMEOUT_MS)
  try {
    for await (const [message] of on(thread, 'message', { signal, close: ['exit'] })) {
      const report = message as Report
      if (report.kind === 'pair') return report.pair
      if (report.kind === 'failure') throw report.error
      await onRefusal(report.retryAt)
    }
    throw new Error('the order ended with no result')
  } finally {
    clearTimeout(timer)
    await thread.on('error', () => undefined).terminate()
    // The caller holds the folder's lock, so every challenge there is this order's, or a dead process's.
    await rm(challengeFolder(order.folder), { recursive: true, force: true }).catch(() => undefined)
  }
}

async function accountKeyIn(folder: string): Promise<string> {
  const path = join(folder, 'account.pem')
  const known = await readIfExists(path)
  if (known !== undefined) return known
  const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' })
  const key = privateKey.export({ type: 'pkcs8', format: 'pem' }) as string
  await writePrivate(path, key)
  return key
}
