import type { FastifyBaseLogger } from 'fastify'
import type { Socket } from 'node:net'
import { networkOf } from '../../lib/http/addresses.js'
import type { ConnectionLimits } from './options.js'

/** A listener for 'connection'. It counts the socket until that closes, or destroys it if there is no room. */
export type ConnectionLimit = (socket: Socket) => void

const WARN_EVERY_MS = 60_000

/** `owner` names the host, or the app, in the log. */
export function connectionLimit(
  owner: string,
  { maxConnections, maxConnectionsPerIp }: ConnectionLimits,
  log: FastifyBaseLogger,
): ConnectionLimit | undefined {
  if (!maxConnections && !maxConnectionsPerIp) return undefined
  const open = new Set<Socket>()
  const byClient = new Map<string, number>()
  let warnedAt = -Infinity

  function refuse(socket: Socket, reason: string): void {
    socket.destroy()
    if (performance.now() - warnedAt < WARN_EVERY_MS) return
    warnedAt = performance.now()
    log.warn(`${owner} refuses connections: ${reason}`)
  }

  return (socket) => {
    if (socket.destroyed || open.has(socket)) return
    // The peer of a Unix socket has no address.
    const client = networkOf(socket.remoteAddress ?? '')
    const ofClient = byClient.get(client) ?? 0
    if (maxConnectionsPerIp && client !== '' && ofClient >= maxConnectionsPerIp)
      return refuse(socket, `${client} has reached its maxConnectionsPerIp of ${maxConnectionsPerIp}`)
    if (maxConnections && open.size >= maxConnections)
      return refuse(socket, `it has reached its maxConnections of ${maxConnections}`)
    open.add(socket)
    byClient.set(client, ofClient + 1)
    socket.once('close', () => {
      open.delete(socket)
      const left = byClient.get(client)! - 1
      if (left === 0) byClient.delete(client)
      else byClient.set(client, left)
    })
  }
}
