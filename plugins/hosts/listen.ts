import type { FastifyInstance } from 'fastify'
import { lookup } from 'node:dns/promises'
import { once } from 'node:events'
import type { ListenOptions, Server } from 'node:net'
import { IrisError, messageOf } from '../../lib/core/errors.js'
import { addressOf } from '../../lib/http/addresses.js'
import type { HostPlan } from './plan.js'
import { setMode } from './unix.js'

const HINTS: Readonly<Record<string, string>> = {
  EADDRINUSE: 'Another program or host has it.',
  EACCES: 'A port below 1024 needs privileges, and a socket file needs a folder that may be written to.',
  EADDRNOTAVAIL: 'No interface of this machine has that address.',
}

/** Waits for a step of opening a host, and turns its failure into an `IRIS_LISTEN` error that names the host. */
export function withHostLabel<Value>(label: string, step: Promise<Value>): Promise<Value> {
  return step.catch((cause: unknown) => {
    if (cause instanceof IrisError) throw cause
    const hint = HINTS[(cause as NodeJS.ErrnoException | undefined)?.code ?? ''] ?? ''
    const message = `Cannot listen on ${label}: ${messageOf(cause).replace(/\.$/, '')}. ${hint}`
    throw new IrisError('IRIS_LISTEN', message.trimEnd(), { cause })
  })
}

/** As with `app.listen`, `localhost` means each of its addresses, so `another` may be asked for more servers. */
export async function listen(
  app: FastifyInstance,
  { tcp, unix, mode, fd }: Pick<HostPlan, 'tcp' | 'unix' | 'mode' | 'fd'>,
  server: Server,
  another?: () => Server,
): Promise<Server> {
  const bind = (each: Server, target: ListenOptions | { fd?: number }): Promise<unknown> =>
    each === app.server ? app.listen(target as ListenOptions) : once(each.listen(target), 'listening')

  if (unix !== undefined) {
    await bind(server, { path: unix })
    setMode(unix, mode)
  } else if (tcp?.host === 'localhost') {
    const found = await lookup(tcp.host, { all: true })
    const [first, ...others] = new Set(found.map(({ address }) => address))
    await bind(server, { ...tcp, host: first })
    const { port } = addressOf(server)
    if (another) for (const host of others) await bind(another(), { ...tcp, host, port }).catch(unlessAbsent)
  } else await bind(server, { ...(tcp ?? { fd }) })
  return server
}

/** A machine may name ::1 and have IPv6 turned off. */
function unlessAbsent(error: NodeJS.ErrnoException): void {
  if (error.code !== 'EADDRNOTAVAIL' && error.code !== 'EAFNOSUPPORT') throw error
}
