import { createSecureServer } from 'node:http2'
import { createServer } from 'node:https'
import { setTimeout as sleep } from 'node:timers/promises'
import { createSecureContext, type Server, type TlsOptions as NodeTlsOptions } from 'node:tls'
import { IrisError, messageOf } from '../../lib/core/errors.js'
import type { TlsOptions } from './host.js'
import { checkPair, isFile, readPem, type KeyPair } from './pem.js'
import type { HostPlan } from './plan.js'
import type { Runtime } from './runtime.js'

const RELOAD_MS = 10_000

/** A host, as the source of its certificates sees it. */
export interface SecureHost {
  /** Names the host in an error. */
  owner: string
  signal: AbortSignal
  /** Serves new connections with this pair. It throws for one that cannot work, and keeps the last. */
  use: (pair: KeyPair) => void
  report: (error: unknown) => void
}

/** What a source gives once the host has its first certificate: a task that renews it until the signal aborts. */
export type Renewal = () => Promise<void>

/** Gets the host's certificate and keeps it current. Returns a factory of servers that use it. */
export async function secureServers(runtime: Runtime, plan: HostPlan): Promise<() => Server> {
  const { tls, autoTls } = plan
  const { http2 = true, options } = (tls ?? autoTls)!
  const { signal } = runtime.stopping
  const servers: Server[] = []
  let current: NodeTlsOptions = {}

  const host: SecureHost = {
    owner: `Host ${plan.label}, ${tls ? 'tls' : 'autoTls'}`,
    signal,
    report: (error) => void (signal.aborted || runtime.report(error, plan)),
    use(pair) {
      checkPair(pair, host.owner, tls?.passphrase)
      const next = { ...options, ...pair, passphrase: tls?.passphrase }
      // A server that is given a faulty chain is left with no certificate at all.
      createSecureContext(next)
      current = next
      for (const server of servers) server.setSecureContext(next)
    },
  }
  const renew = tls
    ? await fromOptions(tls, host)
    : await (await import('./auto-tls/renewal.js')).fromAuthority(autoTls!, host)
  const renewing = renew().catch(host.report)
  runtime.afterDrain.push(() => renewing)

  return () => {
    const server = http2
      ? createSecureServer({ noDelay: true, ...current, allowHTTP1: true })
      : createServer(current)
    servers.push(server)
    return server
  }
}

/** Renewal compares the files' contents, since tools swap links and whole folders, which `fs.watch` misses. */
async function fromOptions(
  { key, cert, reload = RELOAD_MS }: TlsOptions,
  host: SecureHost,
): Promise<Renewal> {
  let served: KeyPair | undefined
  async function load(): Promise<void> {
    const pair = {
      key: await readPem(key, `${host.owner}.key`),
      cert: await readPem(cert, `${host.owner}.cert`),
    }
    if (pair.key !== served?.key || pair.cert !== served.cert) host.use(pair)
    served = pair
  }
  await load()

  return async () => {
    let failures = 0
    while (reload > 0 && (isFile(key) || isFile(cert))) {
      await sleep(reload, undefined, { signal: host.signal, ref: false })
      try {
        await load()
        failures = 0
      } catch (cause) {
        const message = `${messageOf(cause)} The last certificate stays in use.`
        // The first look may have fallen between the writing of the two files.
        if (++failures === 2) host.report(new IrisError('IRIS_TLS', message, { cause }))
      }
    }
  }
}
