import iris from 'fastify-iris'
import { on, once } from 'node:events'
import { get, type IncomingMessage } from 'node:http'
import WebSocket from 'ws'
import { bare, listen } from '../../support/app.js'

/** A listening app with `realtime`. `more` adds plain routes. */
export async function start(t, options = {}, more = (_app): unknown => undefined, server = {}) {
  const app = bare(t, server)
  await app.register(iris, { realtime: true, ...options })
  await more(app)
  return { app, origin: await listen(app) }
}

/** An open client. It rejects with `status` if the handshake is refused. */
export async function connect(t, url: string, options = {}, protocols: string[] = []) {
  const socket = new WebSocket(url.replace(/^http/, 'ws'), protocols, options)
  t.teardown(() => socket.terminate())
  const messages = on(socket, 'message')
  const closed = new Promise<[number, string]>((resolve) =>
    socket.on('close', (code, reason) => resolve([code, String(reason)])),
  )
  await once(socket, 'open')
  async function next() {
    const [bytes, isBinary] = (await messages.next()).value
    return isBinary ? bytes : String(bytes)
  }
  return { socket, closed, next }
}

/** 101, or the status that refused the handshake. */
export function statusOf(t, url: string, options = {}): Promise<number> {
  return connect(t, url, options).then(
    () => 101,
    (error) => Number(/\d{3}/.exec(error.message)?.[0]),
  )
}

/** An event stream's response, unread. */
export function open(t, url: string, headers = {}): Promise<IncomingMessage> {
  return new Promise((resolve, reject) => {
    const request = get(url, { headers }, (response) => resolve(response.on('error', () => undefined)))
    request.on('error', reject)
    t.teardown(() => void request.destroy())
  })
}
