import { on } from 'node:events'
import { accessSync } from 'node:fs'
import { rm } from 'node:fs/promises'
import { Worker } from 'node:worker_threads'
import { answerWithin } from '../../../lib/core/deadline.js'
import { IrisError } from '../../../lib/core/errors.js'
import { missingPeer, refuseOldPeer } from '../../../lib/core/peers.js'
import { challengeFolder } from './cache.js'

export interface Order {
  domains: readonly string[]
  email: string | undefined
  directoryUrl: string
  ca: string | undefined
  folder: string
}

/** An error that the authority has answered with. `retryAt` is the end of its `Retry-After`, or 0. */
interface Refusal {
  retryAt: number
}

/** What the thread posts: any number of refusals, and then the key with its chain, or the failure. */
export type Report = Refusal | { pem: string } | { error: Error }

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
 * Orders a certificate in a thread, and gives its key and chain. `acme-client` cannot be interrupted, and its
 * HTTP settings are global; a thread ends with all its timers and sockets, and gives the memory back.
 */
export async function placeOrder(
  order: Order,
  signal: AbortSignal,
  onRefusal: (refusal: Refusal) => Promise<void>,
): Promise<string> {
  signal.throwIfAborted()
  const thread = new Worker(threadFile(), { workerData: order, execArgv: [] })
  async function result(): Promise<string> {
    for await (const [report] of on(thread, 'message', { signal, close: ['exit'] }) as AsyncIterable<
      [Report]
    >) {
      if ('pem' in report) return report.pem
      if ('error' in report) throw report.error
      await onRefusal(report)
    }
    throw new Error('the order ended with no result')
  }
  try {
    return await answerWithin('the authority', ORDER_TIMEOUT_MS, result())
  } finally {
    await thread.on('error', () => undefined).terminate()
    // The caller holds the folder's lock, so every challenge there is this order's, or a dead process's.
    await rm(challengeFolder(order.folder), { recursive: true, force: true }).catch(() => undefined)
  }
}
