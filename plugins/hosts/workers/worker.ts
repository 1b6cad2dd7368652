import type { FastifyInstance } from 'fastify'
import cluster from 'node:cluster'
import { outlivePrimary } from '../../../lib/compat/cluster.js'
import { withMounted } from '../../../lib/contracts/groups.js'
import { shutdownOf } from '../../../lib/contracts/lifecycle.js'
import { routesOf } from '../../../lib/contracts/routes.js'
import { securityOf } from '../../../lib/contracts/security.js'
import { WORKER_MARK } from '../../../lib/contracts/shared.js'
import { IrisError } from '../../../lib/core/errors.js'
import type { HostAddress } from '../host.js'
import type { ShutdownTiming, Runtime } from '../runtime.js'
import { exitSoon, shutDown } from '../shutdown.js'
import { isWorkerMessage, packError, type WorkerMessage } from './messages.js'

export function isOurWorker(): boolean {
  if (cluster.isPrimary) return false
  if (process.env[WORKER_MARK.name] !== undefined) return true
  throw new IrisError(
    'IRIS_WORKER',
    "This process is a worker of another cluster, such as a process manager's. Use that one or 'workers', not both.",
  )
}

function send(message: WorkerMessage): void {
  // The callback takes the error of a primary that has just died.
  if (process.connected) process.send!(message, undefined, undefined, () => undefined)
}

/** Lets each guard stop the start for state that the workers would not share. */
function notifyGuards(app: FastifyInstance): void {
  for (const route of withMounted(app).flatMap(routesOf))
    for (const { onWorkerStart } of securityOf(route)) onWorkerStart?.(route.scope)
}

/** Serves on behalf of the primary. A worker that cannot start hands its error over and exits. */
export async function runWorker(
  runtime: Runtime,
  serve: () => Promise<HostAddress[]>,
): Promise<HostAddress[]> {
  const worker = cluster.worker!
  const stop = (pace: Partial<ShutdownTiming>): void => void shutDown(runtime, pace).catch(() => undefined)

  process.on(
    'message',
    (message) => isWorkerMessage(message) && message.iris === 'stop' && stop(message.pace),
  )
  outlivePrimary(worker, () => stop({ delay: 0 }))
  // A signal to the whole process group is meant for the primary.
  if (process.platform !== 'win32') process.on('SIGUSR2', () => undefined)
  runtime.afterShutdown.push((error) => {
    send({ iris: 'stopped', error: error && packError(error) })
    if (!process.connected) return exitSoon()
    // This takes a round trip, in which connections that were on their way here go to another worker.
    worker.once('disconnect', exitSoon).disconnect()
  })

  send({ iris: 'starting' })
  try {
    await runtime.app.ready()
    notifyGuards(runtime.app)
    const addresses = await serve()
    send({ iris: 'listening', addresses })
    return addresses
  } catch (error) {
    if (!shutdownOf(runtime.app).begun) {
      send({ iris: 'failed', error: packError(error) })
      process.exitCode = 1
    }
    stop({ delay: 0, isHandover: true })
    // The primary reports the error, once. The rest of the program must not run here.
    await new Promise((resolve) => (process.connected ? worker.once('disconnect', resolve) : resolve(0)))
    await shutDown(runtime).catch(() => undefined)
    return process.exit()
  }
}
