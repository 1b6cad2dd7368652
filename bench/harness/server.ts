import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { createServer, type AddressInfo } from 'node:net'
import { fileURLToPath } from 'node:url'
import { HOST } from '../apps/domain.js'

export interface Usage {
  cpuSeconds: number
  rss: number
  peakRss: number
  heapUsed: number
}

export interface Server {
  origin: string
  usage(collectGarbage?: boolean): Promise<Usage>
  stop(): Promise<unknown>
}

export const PEERS = ['nest', 'hono']

export const pathOf = (relative: string): string => fileURLToPath(new URL(relative, import.meta.url))

export async function freePort(): Promise<number> {
  const probe = createServer().listen(0, HOST)
  await once(probe, 'listening')
  const { port } = probe.address() as AddressInfo
  await once(probe.close(), 'close')
  return port
}

/** Starts one app of a contender in a fresh process, on the Node that runs this one. `cores` is for `taskset`. */
export async function startServer(contender: string, app: string, cores = '0'): Promise<Server> {
  const module = pathOf(
    PEERS.includes(contender) ? `../../peers/build/peers/${contender}.js` : `../apps/${contender}.js`,
  )
  const port = await freePort()
  const child = spawn(
    'taskset',
    ['-c', cores, process.execPath, '--expose-gc', pathOf('child.js'), module, app, String(port)],
    {
      stdio: ['ignore', 'inherit', 'inherit', 'ipc'],
      env: { ...process.env, NODE_ENV: 'production' },
    },
  )
  const exited = once(child, 'exit')
  const answer = async (): Promise<Usage> => {
    const [message] = await Promise.race([once(child, 'message'), exited])
    if (child.exitCode !== null || child.signalCode !== null)
      throw new Error(`${contender} (${app}) has stopped`)
    return message as Usage
  }
  await answer()
  return {
    origin: `http://${HOST}:${port}`,
    usage: (collectGarbage = false) => (child.send(collectGarbage), answer()),
    stop: () => (child.kill('SIGKILL'), exited),
  }
}
