// Relies on: a worker whose primary has gone exits at once, with requests in flight, unless its
// `exitedAfterDisconnect` is true; and that property, documented for reading, may be written. The primary hands
// a connection over by the worker's `process.send`, in a message whose `act` is 'newconn', and keeps it open until
// an 'internalMessage' acknowledges that message's `seq`. The cluster forgets a worker at its process's 'disconnect'.
import type { Worker } from 'node:cluster'
import { IrisError } from '../core/errors.js'

/** In a worker: calls `onDisconnect` when the channel to the primary closes, in place of Node's exit. */
export function outlivePrimary(worker: Worker, onDisconnect: () => void): void {
  if (Object.getOwnPropertyDescriptor(worker, 'exitedAfterDisconnect')?.writable !== true)
    throw new IrisError('IRIS_COMPAT', `On Node ${process.version}, a worker cannot outlive its primary.`)
  process.prependOnceListener('disconnect', () => {
    worker.exitedAfterDisconnect = true
    onDisconnect()
  })
}

interface ClusterMessage {
  act?: string
  seq?: number
  ack?: number
}

/** In the primary: closes the connections that are on their way to a worker when it dies. Node would hold them for ever. */
export function closeLostConnections({ process: child }: Worker): void {
  const unacknowledged = new Map<number | undefined, { close(): void }>()
  // A process that could not be spawned has no channel.
  if (!child.connected) return
  const send = child.send.bind(child) as (...args: unknown[]) => boolean
  child.send = (message: unknown, ...rest: unknown[]) => {
    const { act, seq } = Object(message) as ClusterMessage
    if (act === 'newconn') unacknowledged.set(seq, rest[0] as { close(): void })
    return send(message, ...rest)
  }
  child.on('internalMessage', ({ ack }: ClusterMessage) => unacknowledged.delete(ack))
  child.once('close', () => {
    for (const handle of unacknowledged.values()) handle.close()
    // Node holds this event back until the handover ends, and meanwhile goes on choosing the worker.
    if (unacknowledged.size > 0) child.emit('disconnect')
  })
}
