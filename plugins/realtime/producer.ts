import type { FastifyRequest } from 'fastify'
import { AsyncResource } from 'node:async_hooks'
import { Readable } from 'node:stream'
import type { ReadableStream } from 'node:stream/web'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { RequestLifetime } from '../../lib/injection/lifetimes.js'

export type Items<Item = unknown> = AsyncIterable<Item> | Iterable<Item>

export function isIterable(value: unknown): value is Items {
  return (
    typeof value === 'object' && value !== null && (Symbol.asyncIterator in value || Symbol.iterator in value)
  )
}

/** An `AbortController` whose listeners, which are the app's code, run in the async context of the call that made it. */
export class Cancellation extends AbortController {
  readonly #context = new AsyncResource('IrisCancellation')

  override abort(): void {
    this.#context.runInAsyncScope(() => super.abort())
  }
}

/** A producer that never waits would keep every other request waiting, if its client keeps up. */
const ITEMS_PER_TURN = 256

/**
 * Hands each item to `take` until there are no more or the signal aborts, and settles once the producer
 * has cleaned up. Unlike `for await`, it cancels a producer that is in the middle of waiting.
 */
export async function consume(
  items: Items,
  signal: AbortSignal,
  take: (item: unknown) => Promise<unknown> | undefined,
): Promise<void> {
  const source =
    'getReader' in items ? Readable.fromWeb(items as ReadableStream, { objectMode: true }) : items
  const iterator = Symbol.asyncIterator in source ? source[Symbol.asyncIterator]() : source[Symbol.iterator]()
  async function release(): Promise<void> {
    // A stream's iterator would first wait for the next chunk.
    if (source instanceof Readable) source.destroy()
    await iterator.return?.()
  }
  let released: Promise<void> | undefined
  const cancel = (): void => void (released ??= release()).catch(() => undefined)
  let isDone = false
  // A function of its own, so that no item is held while a slow client is waited for.
  async function step(): Promise<unknown> {
    const next = await iterator.next()
    isDone = next.done === true || signal.aborted
    return isDone ? undefined : take(next.value)
  }
  signal.addEventListener('abort', cancel)
  try {
    for (let count = 1; !isDone && !signal.aborted; count++) {
      await step()
      if (count % ITEMS_PER_TURN === 0) await nextTurn()
    }
  } finally {
    signal.removeEventListener('abort', cancel)
    await (released ?? release())
  }
}

/** Whether this is only how a producer's wait ends when it is cancelled. */
export function isCancellation(error: unknown, signal: AbortSignal): boolean {
  const { name, code } = Object(error) as NodeJS.ErrnoException
  return signal.aborted && (name === 'AbortError' || code === 'ERR_STREAM_PREMATURE_CLOSE')
}

/** How long cancelled work has to finish before the services are disposed under it. */
const GRACE_MS = 1000

/** Keeps the request's services until the work has settled, or has ignored the signal for too long. */
export function holdServices(request: FastifyRequest, work: Promise<unknown>, signal: AbortSignal): void {
  RequestLifetime.existing(request)?.holdUntil(
    new Promise((resolve) => {
      work.then(resolve, resolve)
      signal.addEventListener('abort', () => setTimeout(resolve, GRACE_MS).unref())
    }),
  )
}
