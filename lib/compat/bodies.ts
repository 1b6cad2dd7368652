// Relies on: `addContentTypeParser` replaces Fastify's built-in JSON and text parsers, and throws
// FST_ERR_CTP_ALREADY_PRESENT over a user's. `hasContentTypeParser` is true for both, so cannot tell them apart.
// It is never true for '*', so that parser is noticed in `addContentTypeParser`, which scopes inherit.
// Fastify keeps a pattern's parser under the pattern's text, and the parser for '*' under empty text.
// Node has put all of a packet into its requests' buffers by the next immediate, and announces a pipelined request
// before its handler runs. Fastify reads a body's length from the raw headers, after the `preParsing` hooks.
import type { FastifyInstance } from 'fastify'
import { subscribe } from 'node:diagnostics_channel'
import type { IncomingMessage } from 'node:http'
import type { Socket } from 'node:net'
import type { Readable } from 'node:stream'
import { setImmediate } from 'node:timers'
import { IrisError } from '../core/errors.js'
import { http } from '../core/node-modules.js'
import { scopesAround, wrapMethod } from './scopes.js'

/** Removes Fastify's own parsers from a scope, and keeps any that the user has put in their place. */
export function removeDefaultParsers(app: FastifyInstance): void {
  for (const type of ['application/json', 'text/plain']) {
    try {
      app.addContentTypeParser(type, () => undefined)
      app.removeContentTypeParser(type)
    } catch (cause) {
      if ((cause as { code?: unknown }).code === 'FST_ERR_CTP_ALREADY_PRESENT') continue
      throw new IrisError('IRIS_COMPAT', `binding cannot replace this Fastify's parser for ${type}.`, {
        cause,
      })
    }
  }
}

/** Whether a scope has a parser for '*', whenever that was added. */
export function hasCatchAllParser(scope: FastifyInstance): boolean {
  return scope.hasContentTypeParser(Object.assign(/^/, { toString: () => '' }))
}

/** The scopes inside `app` that have a parser for '*' which `app` did not give them. The set fills as they load. */
export function scopesWithCatchAll(app: FastifyInstance): ReadonlySet<FastifyInstance> {
  const scopes = new Set<FastifyInstance>()
  wrapMethod(app, 'addContentTypeParser', function (original, args) {
    if (this !== app && [args[0]].flat().includes('*')) scopes.add(this)
    return original.apply(this, args)
  })
  // A new scope gets a copy of its parent's parsers.
  app.addHook('onRegister', (scope) => {
    if (scopes.has(scopesAround(scope)[1]!)) scopes.add(scope)
  })
  return scopes
}

/** Whether a request announces content. One that is streamed may still prove to be empty. */
export function hasBody(raw: IncomingMessage): boolean {
  const length = raw.headers['content-length']
  if (length !== undefined) return Number(length) > 0
  // HTTP/2 needs neither header.
  const { stream } = raw as { stream?: { endAfterHeaders: boolean } }
  return raw.headers['transfer-encoding'] !== undefined || stream?.endAfterHeaders === false
}

/** Whether a body is announced without its length: chunked, or in an HTTP/2 stream that is still open. */
export function hasUnknownLength(raw: IncomingMessage): boolean {
  return raw.headers['content-length'] === undefined && hasBody(raw)
}

/** Whether a body of this length can lie in its stream's buffer, with no one else reading it. */
export function fitsBuffer(stream: Readable, length: number): stream is IncomingMessage {
  return (
    stream instanceof http.IncomingMessage &&
    length > 0 &&
    length < stream.readableHighWaterMark &&
    stream.readableFlowing === null &&
    stream.readableEncoding === null &&
    // TLS can end a connection in the read that brings the body, and the answer must be out by then.
    !('encrypted' in stream.socket)
  )
}

type Taken = (bytes?: Buffer) => void

interface Wait {
  message: IncomingMessage
  length: number
  done: Taken | undefined
}

let latest: Wait | undefined
let isWatching = false

/**
 * Calls back in this turn of the event loop: with the body, or with nothing if it is still on its way. A small body
 * nearly always comes in the same packet as its headers. Taking it whole is much cheaper than a flowing stream, and
 * a busy server then handles such requests one after another, while their code is in the processor's caches.
 */
export function takeBuffered(message: IncomingMessage, length: number, done: Taken): void {
  const wait: Wait = { message, length, done }
  if (message.complete) return take(wait)
  if (!isWatching) keepOrder()
  setImmediate(take, (latest = wait))
}

function take(wait: Wait): void {
  const { message, length, done } = wait
  if (done === undefined) return
  wait.done = undefined
  if (latest === wait) latest = undefined
  const isThere = message.complete && message.readableLength === length && !message.destroyed
  if (!isThere) return done()
  // Without a size, Node 26 returns only the first chunk. With one, it takes another read to end the stream.
  const bytes = message.read(length) as Buffer
  message.read()
  done(bytes)
}

/** Takes a waiting body as soon as the next request on its socket starts, so that pipelined requests keep their order. */
function keepOrder(): void {
  isWatching = true
  subscribe('http.server.request.start', (started) => {
    if (latest?.message.socket === (started as { socket: Socket }).socket) take(latest)
  })
}

/**
 * Waits for the first byte of a body, and takes none. If there is none, the request gets the headers that
 * decoding gives it under RFC 9112, section 7.1.3, and is from then on like any other with no content.
 */
export async function noteIfEmpty(raw: IncomingMessage): Promise<void> {
  // Node may still be parsing the packet that brought the headers.
  await new Promise((resolve) => setImmediate(resolve))
  if (raw.readableDidRead || raw.readableFlowing !== null || raw.destroyed) return
  if (!raw.complete && raw.readableLength === 0) await untilReadable(raw)
  if (raw.readableLength > 0 || raw.readableAborted) return
  delete raw.headers['transfer-encoding']
  raw.headers['content-length'] = '0'
}

/** Resolves when a stream has data, has ended or has closed. */
export function untilReadable(stream: Readable): Promise<void> {
  const events = ['readable', 'end', 'close']
  return new Promise((resolve) => {
    function done(): void {
      for (const event of events) stream.off(event, done)
      resolve()
    }
    for (const event of events) stream.on(event, done)
  })
}
