// Relies on: `app.listen` adds `once` listeners for 'listening' and 'error' to `app.server`, calls its
// `listen`, and then reads its `address()`. For `localhost` it opens one more server for each further
// address, with `app.routing` as the 'request' listener, and does so before its `onListen` hooks run.
//
// Every way to close an app, in any scope, calls the root's property `close`. Between the `preClose` and `onClose`
// hooks, Fastify calls `app.server.close` and waits for its callback. No hook would do: Fastify answers 503 before
// the first runs, and the last belongs to whichever plugin was registered first.
import type { FastifyInstance } from 'fastify'
import { subscribe, unsubscribe } from 'node:diagnostics_channel'
import type { Server } from 'node:net'
import { IrisError, toError } from '../core/errors.js'

const changed = (app: FastifyInstance, consequence: string): IrisError =>
  new IrisError('IRIS_COMPAT', `Fastify ${app.version} listens in an unknown way, so ${consequence}.`)

/**
 * While `isWanted()` holds, `app.listen` runs `step` once the server is bound, waits for it, and fails
 * with its error. Fastify's `onListen` hook cannot fail the start, and `app.listen` itself cannot be
 * wrapped, since it may have been called before any plugin loaded.
 */
export function extendListen(app: FastifyInstance, isWanted: () => boolean, step: () => Promise<void>): void {
  const server: Server = app.server
  const listen = server.listen.bind(server) as (...args: unknown[]) => Server
  let isSettled = false

  server.listen = (...args: unknown[]) => {
    listen(...args)
    isSettled = !isWanted()
    if (isSettled) return server
    const waiting = (server.rawListeners('listening') as (() => void)[]).filter((each) => 'listener' in each)
    for (const listener of waiting) server.off('listening', listener)

    function onError(): void {
      server.off('listening', onListening)
      for (const listener of waiting) server.on('listening', listener)
    }
    function onListening(): void {
      server.off('error', onError)
      step().then(
        () => {
          isSettled = true
          for (const listener of waiting) listener()
        },
        (error: unknown) => server.emit('error', toError(error)),
      )
    }
    return server.once('listening', onListening).prependOnceListener('error', onError)
  }
  app.addHook('onListen', async () => {
    // Fastify would only log an error that this hook throws, and the app may have no logger.
    if (!isSettled && isWanted()) process.emitWarning(changed(app, 'it did not wait for hooks.onListen'))
  })
}

/**
 * Tells Fastify that it listens at the address of another server, without binding `app.server`. Its
 * `onListen` hooks and `app.addresses()` depend on that, and with a `serverFactory` so does its waiting at close.
 */
export async function markListening(app: FastifyInstance, other: Server, url: string): Promise<void> {
  const server: Server = app.server
  const listen = server.listen.bind(server)
  const bound = other.address() ?? ''
  server.address = () => (typeof bound === 'string' || bound.port ? bound : '')
  server.listen = () => {
    server.listen = listen
    server.emit('listening')
    return server
  }
  await app.listen({ host: '', listenTextResolver: () => `Server listening at ${url}` })
  if (server.listening) throw changed(app, 'it bound a port that is no host of app.run')
}

/** Calls `onServer` with each further server that `app.listen` opens for `localhost`, before that one listens. */
export function onSecondaryServer(app: FastifyInstance, onServer: (server: Server) => void): void {
  const channel = 'tracing:net.server.listen:asyncStart'
  let addressesSeen = 1
  function onListen(message: unknown): void {
    const { server } = message as { server: Server }
    if (server === app.server || !server.listeners('request').includes(Reflect.get(app, 'routing'))) return
    addressesSeen++
    onServer(server)
  }
  app.server.once('listening', () => subscribe(channel, onListen))
  app.addHook('preClose', async () => void unsubscribe(channel, onListen))
  app.addHook('onListen', async () => {
    unsubscribe(channel, onListen)
    if (app.addresses().length > addressesSeen)
      process.emitWarning(
        changed(app, 'an address of localhost lacks the settings and shutdown of the first'),
      )
  })
}

/** Makes `app.close()` run `shutDown`, in the promise and the callback style. Returns Fastify's own `close`. */
export function replaceClose(root: FastifyInstance, shutDown: () => Promise<unknown>): () => Promise<void> {
  const closeFastify = root.close.bind(root) as () => Promise<void>
  function close(callback?: (error: unknown) => void): Promise<void> | undefined {
    const closed = shutDown().then(() => undefined)
    if (callback === undefined) return closed
    closed.then(() => callback(null), callback)
    return undefined
  }
  if (!Reflect.set(root, 'close', close))
    throw new IrisError('IRIS_COMPAT', `Fastify ${root.version} does not let a plugin wrap app.close.`)
  return closeFastify
}

/**
 * Runs `closeFastify`, with `pause` awaited after the `preClose` hooks and before the `onClose` hooks.
 * Resolves with an error if Fastify did not make the pause, which is normal only where it never listened.
 */
export async function closeWithPause(
  server: Server,
  closeFastify: () => Promise<void>,
  pause: () => Promise<void>,
): Promise<IrisError | undefined> {
  const close = server.close.bind(server)
  let hasPaused = false
  server.close = (callback) => {
    hasPaused = true
    void pause().then(() => {
      close()
      callback?.()
    })
    return server
  }
  await closeFastify().finally(() => (server.close = close))
  if (hasPaused) return undefined
  return new IrisError(
    'IRIS_COMPAT',
    'Fastify did not close app.server, so the onClose hooks did not wait for requests to finish.',
  )
}
