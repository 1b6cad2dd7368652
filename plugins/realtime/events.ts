import type { FastifyReply, FastifyRequest } from 'fastify'
import { Readable } from 'node:stream'
import { perApp } from '../../lib/compat/scopes.js'
import { closing, shutdownOf } from '../../lib/contracts/lifecycle.js'
import type { Headers } from '../../lib/core/http-error.js'
import { stringifyJson } from '../../lib/core/json.js'
import { checkOptions, is, type Rules } from '../../lib/core/options.js'
import { whenDone } from '../../lib/http/hooks.js'
import { problemOf, toHttpError } from '../../lib/http/problem.js'
import { eventSchemasOf } from '../../lib/http/route-schemas.js'
import { defineResult } from '../../lib/results/kinds.js'
import type { EventsResult } from '../../lib/results/send.js'
import { eventText, refuse, type ServerEvent } from './event-text.js'
import { eventWriterFor, MEDIA_TYPE } from './event-writer.js'
import { Cancellation, consume, holdServices, isCancellation, isIterable, type Items } from './producer.js'

export interface EventsOptions {
  /** Milliseconds of silence before a comment is sent, so that proxies keep the connection. 0 is off. Default: 15,000. */
  heartbeat?: number
  /** Milliseconds that the client waits before it connects again. Default: the client's own. */
  retry?: number
  /** More headers for the response. */
  headers?: Headers
}

const rules: Rules<EventsOptions> = { heartbeat: is.milliseconds, retry: is.integer(0), headers: is.object }

/**
 * A stream of server-sent events. The producer is asked for more only as fast as the client reads,
 * and is cancelled when the client leaves or the app shuts down.
 *
 * @example
 * GetTicks() {
 *   return events(async function* ({ signal }) {
 *     for await (const _ of setInterval(1000, null, { signal })) yield { event: 'tick', data: Date.now() }
 *   })
 * }
 */
export function events<const Item extends ServerEvent | string>(
  producer: EventProducer<Item>,
  options: EventsOptions = {},
): EventsResult<Item> {
  checkOptions('events()', options, rules)
  if (typeof producer !== 'function' && !isIterable(producer))
    refuse('give it an iterable, or a function that gives one.')
  return defineResult((_request, reply) => streamEvents(reply, producer, options))
}

/** What a producer that is a function is given. */
export interface EventContext {
  /** Aborted when the client leaves or the app shuts down. Pass it to whatever the producer waits for. */
  signal: AbortSignal
  /** The id of the last event that the client saw, if it is connecting again. */
  lastEventId: string | undefined
}

export type EventProducer<Item = ServerEvent | string> =
  (Items<Item> & object) | ((context: EventContext) => Items<Item>)

const COMMENT = ':\n\n'
/** The comment by which the typed client tells a feed that is complete from one that a shutdown or a proxy has closed. */
const END = ':end\n\n'

/** Each ends one open feed of an app. They share one listener, since a signal searches its listeners for each new one. */
const shutdownStepsOf = perApp((app) => {
  const steps = new Set<() => void>()
  // Without the `hooks` plugin, nothing has yet made `app.close()` abort the signal.
  shutdownOf(app)
  closing(app).signal.addEventListener('abort', () => steps.forEach((step) => step()))
  return steps
})

function streamEvents(reply: FastifyReply, producer: EventProducer, options: EventsOptions): void {
  const { request, raw, server } = reply
  const { heartbeat = 15_000, retry, headers = {} } = options
  const cancellation = new Cancellation()
  const { signal } = cancellation
  const write = eventWriterFor(reply)
  const items =
    typeof producer === 'function' ? producer({ signal, lastEventId: lastIdOf(request) }) : producer
  if (!isIterable(items)) refuse('the function must give an iterable, as an async function* does.')

  let resume: (() => void) | undefined
  // Text stays text, since a small buffer that waits for a slow client would hold on to a whole slab.
  const stream = new Readable({ encoding: 'utf8', read: () => resume?.() })
  const push = (text: string): boolean => stream.push(text, 'utf8')
  const timer =
    heartbeat > 0 ? setInterval(() => stream.readableLength > 0 || push(COMMENT), heartbeat) : undefined
  function end(): void {
    clearInterval(timer)
    stream.push(null)
    cancellation.abort()
    resume?.()
  }
  function endForShutdown(): void {
    end()
    // A client that has stopped reading would never take the end.
    if (raw.writableNeedDrain) raw.destroy()
  }
  shutdownStepsOf(server).add(endForShutdown)
  whenDone(reply, () => {
    shutdownStepsOf(server).delete(endForShutdown)
    end()
  })

  // The first bytes carry the headers to the client, which is open from then on.
  if (request.method !== 'HEAD') push(retry === undefined ? COMMENT : write({ retry }))
  if (request.method === 'HEAD' || closing(server).signal.aborted) end()

  async function produce(source: Items): Promise<void> {
    try {
      await consume(source, signal, (item) => {
        timer?.refresh()
        return push(write(item)) ? undefined : new Promise<void>((resolve) => (resume = resolve))
      })
      if (!signal.aborted && eventSchemasOf(request.routeOptions.schema) !== undefined) push(END)
    } catch (error) {
      if (isCancellation(error, signal)) return
      const problem = problemOf(toHttpError(error))
      if (problem.status! >= 500) reply.log.error({ err: error }, 'The producer of an event stream failed')
      if (!signal.aborted) push(eventText({ event: 'error', data: problem }, stringifyJson))
    } finally {
      end()
    }
  }
  holdServices(request, produce(items), signal)

  reply.type(`${MEDIA_TYPE}; charset=utf-8`)
  reply.headers({ 'cache-control': 'no-store, no-transform', 'x-accel-buffering': 'no', ...headers })
  // Node closes idle connections once, as the shutdown begins, and this one would become idle later.
  if (request.raw.httpVersionMajor === 1) reply.header('connection', 'close')
  // At 'pipe' the `onSend` hooks have run, and hijacking the reply stops Fastify's `handlerTimeout`.
  raw.once('pipe', () => void reply.hijack())
  reply.send(stream)
}

/** Browsers send the id as UTF-8, and Node reads headers as Latin-1. */
function lastIdOf({ headers }: FastifyRequest): string | undefined {
  const id = headers['last-event-id']
  return typeof id === 'string' ? Buffer.from(id, 'latin1').toString() : undefined
}
