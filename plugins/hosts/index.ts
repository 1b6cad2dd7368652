import type { FastifyInstance } from 'fastify'
import { once } from 'node:events'
import { createServer, type Server } from 'node:http'
import { IrisError, messageOf } from '../../lib/errors/iris-error.js'
import { emit, type ListenEvent } from '../../lib/lifecycle/events.js'
import { addressOf, listenHook } from '../../lib/lifecycle/listen.js'
import { shutdownOf } from '../../lib/lifecycle/shutdown.js'
import { definePlugin } from '../../lib/plugin/define.js'
import { checkOptions } from '../../lib/plugin/options.js'
import hooks from '../hooks/index.js'
import { parseAddress } from './address.js'
import { rules, type HostsOptions } from './options.js'
import { stopOnSignals } from './signals.js'

export type { HostsOptions }

/** `':8080'` or `8080` for all interfaces, `'127.0.0.1:0'`, `'[::1]:80'`. */
export type Host = string | number

/** Where a host listens. */
export type HostAddress = ListenEvent

declare module 'fastify' {
  interface FastifyInstance {
    /**
     * Serves the app on every host, and resolves with their addresses, in the same order.
     *
     * @example
     * const [{ url }] = await app.run('127.0.0.1:8080')
     */
    run(...hosts: [Host, ...Host[]]): Promise<[HostAddress, ...HostAddress[]]>
  }
}

async function run(app: FastifyInstance, options: HostsOptions, hosts: Host[]): Promise<HostAddress[]> {
  if (hosts.length === 0) throw new IrisError('IRIS_HOST', "app.run needs a host, such as ':8080'.")
  const targets = hosts.map(parseAddress)
  const shutdown = shutdownOf(app)
  const { drain } = shutdown
  const others: Server[] = []
  const release = options.signals === false ? undefined : stopOnSignals(() => app.close())
  shutdown.drain = async (close) => {
    await Promise.all(others.map((server) => new Promise((resolve) => server.close(resolve))))
    return drain(close).finally(release)
  }
  listenHook(app).enabled = false
  try {
    await app.ready()
    for (const [index, target] of targets.entries()) {
      try {
        if (index === 0) await app.listen(target)
        else {
          const server = createServer((request, response) => app.routing(request, response))
          others.push(server)
          await once(server.listen(target), 'listening')
        }
      } catch (cause) {
        throw new IrisError('IRIS_LISTEN', `Cannot listen on '${hosts[index]}': ${messageOf(cause)}`, {
          cause,
        })
      }
    }
    const addresses = [app.server, ...others].map(addressOf)
    for (const address of addresses) await emit(app, 'onListen', address)
    if (options.banner ?? !('level' in app.log)) {
      process.stdout.write(addresses.map(({ url }) => `Listening on ${url}\n`).join(''))
    }
    return addresses
  } catch (error) {
    await app.close().catch((err: unknown) => app.log.error({ err }, 'The app failed to close'))
    throw error
  }
}

/** Serves an app on any number of addresses, as `app.run`. */
export default definePlugin<HostsOptions>('hosts', { once: true, needs: [hooks] }, (app, options) => {
  checkOptions('hosts', options, rules)
  app.decorate('run', ((...hosts: Host[]) => run(app, options, hosts)) as FastifyInstance['run'])
})
