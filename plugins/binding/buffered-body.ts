// A small body nearly always comes in the same packet as its headers. Taking it whole once Node has
// read its sockets is much cheaper than a flowing stream, and a busy server then handles such requests
// one after another, while their code is in the processor's caches.
import { subscribe } from 'node:diagnostics_channel'
import type { IncomingMessage } from 'node:http'
import type { Socket } from 'node:net'
import type { Readable } from 'node:stream'
import { setImmediate } from 'node:timers'
import { http } from '../../lib/core/node-modules.js'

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

/** Calls back in this turn of the event loop: with the body, or with nothing if it is still on its way. */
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
