import { spawn, type SpawnOptions } from 'node:child_process'
import { once } from 'node:events'
import { existsSync, readdirSync } from 'node:fs'
import { chown, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import type { Test } from 'tap'
import { freePorts } from '../plugins/hosts/support.js'
import { until } from './app.js'
import { output, tempFolder } from './run.js'

/** A server that a test can take down and bring back, with its data and on the same port. */
export interface StoreServer {
  url: string
  start(): Promise<void>
  stop(): Promise<void>
  signal(name: NodeJS.Signals): void
}

/** SIGINT is the quick, clean shutdown of both Redis and PostgreSQL. */
async function serve(
  t: Test,
  url: string,
  [command, ...args]: string[],
  ready: RegExp,
  options: SpawnOptions,
) {
  let child, closed
  const server: StoreServer = {
    url,
    async start() {
      let printed = ''
      child = spawn(command, args, { ...options, stdio: ['ignore', 'pipe', 'pipe'] })
      await once(child, 'spawn')
      closed = once(child, 'close')
      for (const stream of [child.stdout, child.stderr]) stream.on('data', (chunk) => (printed += chunk))
      await until(() => ready.test(printed) || child.exitCode !== null)
      if (child.exitCode !== null) throw new Error(`${command} exited: ${printed}`)
    },
    async stop() {
      child.kill('SIGCONT')
      child.kill('SIGINT')
      await closed
    },
    signal: (name) => void child.kill(name),
  }
  t.teardown(server.stop)
  await server.start()
  return server
}

export async function startRedis(t: Test, ...settings: string[]): Promise<StoreServer> {
  const [cwd, [port]] = [await tempFolder(t), await freePorts(1)]
  const command = ['redis-server', '--bind', '127.0.0.1', '--port', String(port), '--appendonly', 'yes']
  return serve(t, `redis://127.0.0.1:${port}`, [...command, ...settings], /Ready to accept connections/, {
    cwd,
  })
}

/** A master, a replica that is in step with it, and one Sentinel that watches them under the name `main`. */
export async function startRedisSentinel(t: Test) {
  const master = await startRedis(t, '--repl-diskless-sync-delay', '0')
  const masterPort = new URL(master.url).port
  const replica = await startRedis(t, '--replicaof', '127.0.0.1', masterPort)
  await until(async () => /state=online/.test(await redisCli(master, 'info', 'replication')))
  const [cwd, [port]] = [await tempFolder(t), await freePorts(1)]
  const settings = ['bind 127.0.0.1', `port ${port}`, `sentinel monitor main 127.0.0.1 ${masterPort} 1`]
  settings.push('sentinel down-after-milliseconds main 1000', 'sentinel failover-timeout main 2000')
  await writeFile(join(cwd, 'sentinel.conf'), `${settings.join('\n')}\n`)
  const command = ['redis-server', 'sentinel.conf', '--sentinel']
  const sentinel = await serve(t, `redis://127.0.0.1:${port}`, command, /\+slave slave/, { cwd })
  await until(async () =>
    /master-link-status\nok/.test(await redisCli(sentinel, 'sentinel', 'replicas', 'main')),
  )
  return { master, replica, options: { name: 'main', sentinelRootNodes: [{ host: '127.0.0.1', port }] } }
}

export function redisCli({ url }: StoreServer, ...command: string[]): Promise<string> {
  return output('redis-cli', ['-u', url, ...command])
}

/** Three masters that share the slots. `createCluster({ rootNodes: nodes.map(({ url }) => ({ url })) })` connects to them. */
export async function startRedisCluster(t: Test): Promise<StoreServer[]> {
  const ports = await freePorts(6)
  const nodes: StoreServer[] = []
  for (const at of [0, 1, 2]) {
    const command = [
      'redis-server',
      '--bind',
      '127.0.0.1',
      '--port',
      String(ports[at]),
      '--appendonly',
      'yes',
    ]
    command.push('--cluster-enabled', 'yes', '--cluster-port', String(ports[at + 3]))
    const cwd = await tempFolder(t)
    nodes.push(
      await serve(t, `redis://127.0.0.1:${ports[at]}`, command, /Ready to accept connections/, { cwd }),
    )
  }
  const addresses = nodes.map(({ url }) => new URL(url).host)
  await output('redis-cli', ['--cluster', 'create', ...addresses, '--cluster-yes'])
  for (const node of nodes)
    await until(async () => /cluster_state:ok/.test(await redisCli(node, 'cluster', 'info')))
  return nodes
}

/** Debian keeps PostgreSQL's server programs off the path. */
function postgresProgram(name: string): string {
  const root = '/usr/lib/postgresql'
  const [version] = existsSync(root) ? readdirSync(root).sort((a, b) => Number(b) - Number(a)) : []
  return version === undefined ? name : join(root, version, 'bin', name)
}

export async function startPostgres(t: Test): Promise<StoreServer> {
  const [cwd, [port]] = [await tempFolder(t), await freePorts(1)]
  // It refuses to run as root.
  const nobody = process.getuid?.() === 0 ? { uid: 65534, gid: 65534 } : undefined
  if (nobody) await chown(cwd, nobody.uid, nobody.gid)
  const options = { cwd, ...nobody, env: { PATH: process.env.PATH, LC_ALL: 'C' } }
  await output(
    postgresProgram('initdb'),
    ['-D', 'data', '-U', 'app', '-A', 'trust', '-E', 'UTF8', '--no-sync'],
    options,
  )
  const command = [
    postgresProgram('postgres'),
    '-D',
    'data',
    '-h',
    '127.0.0.1',
    '-p',
    String(port),
    '-k',
    '',
    '-F',
  ]
  return serve(
    t,
    `postgres://app@127.0.0.1:${port}/postgres`,
    command,
    /ready to accept connections/,
    options,
  )
}

/** The kinds of Redis that `shared` is tested on. Each function starts its servers, and gives them as a list. */
export const REDIS_SETUPS = [
  ['one Redis', async (t) => [await startRedis(t)]],
  ['a cluster', startRedisCluster],
] as const
