import type { FastifyInstance, FastifyReply, FastifyRequest, RouteShorthandOptions } from 'fastify'
import { performance } from 'node:perf_hooks'
import { setTimeout as sleep } from 'node:timers/promises'
import { getHeapSpaceStatistics, getHeapStatistics } from 'node:v8'
import { closing } from '../../lib/contracts/lifecycle.js'
import { HttpError } from '../../lib/core/http-error.js'
import { whenDone, type Hook } from '../../lib/http/hooks.js'
import { asGuard } from '../../lib/results/guard.js'
import { kSlowOnPurpose } from './options.js'
import { recordAllocations, recordCpu, snapshotHeap } from './recordings.js'

const DEFAULT_SECONDS = 10

const INDEX = {
  cpu: 'A CPU profile over ?seconds=, for the Performance panel of DevTools',
  allocations: 'A sample of what is allocated and kept over ?seconds=, for the Memory panel',
  heap: 'A heap snapshot, for the Memory panel. The process stands still meanwhile',
  stats: 'Memory, CPU time and event loop use',
}

export function addProfilerRoutes(
  app: FastifyInstance,
  prefix: string,
  guards: Hook[],
  maxSeconds: number,
): void {
  const { signal } = closing(app)
  app.addHook('preClose', async () => closing(app).abort())

  function add(path: string, handler: (request: FastifyRequest, reply: FastifyReply) => unknown): void {
    const options = {
      onRequest: guards.map(asGuard),
      // A HEAD request would make a recording and discard it.
      exposeHeadRoute: false,
      schema: { hide: true },
      config: { [kSlowOnPurpose]: true },
    }
    app.get(prefix + path || '/', options as RouteShorthandOptions, async function profiler(request, reply) {
      reply.header('cache-control', 'no-store')
      return handler(request, reply)
    })
  }

  /** Returns a function that waits for `?seconds=`, or until the client leaves or the app shuts down. */
  function waiter(request: FastifyRequest, reply: FastifyReply): () => Promise<void> {
    const seconds = secondsOf(request, maxSeconds)
    const left = new AbortController()
    whenDone(reply, () => left.abort())
    const options = { signal: AbortSignal.any([signal, left.signal]) }
    return () => sleep(seconds * 1000, undefined, options).catch(() => undefined)
  }

  add('', () => INDEX)
  add('/stats', statistics)
  add('/cpu', async (request, reply) =>
    download(reply, 'cpuprofile', await recordCpu(waiter(request, reply))),
  )
  add('/allocations', async (request, reply) =>
    download(reply, 'heapprofile', await recordAllocations(waiter(request, reply))),
  )
  add('/heap', async (_request, reply) => download(reply, 'heapsnapshot', await snapshotHeap()))
}

function secondsOf({ query }: FastifyRequest, maxSeconds: number): number {
  const { seconds } = query as { seconds?: unknown }
  if (seconds === undefined) return Math.min(DEFAULT_SECONDS, maxSeconds)
  const number = typeof seconds === 'string' && /^\d*\.?\d+$/.test(seconds) ? Number(seconds) : 0
  if (number > 0 && number <= maxSeconds) return number
  throw new HttpError(400, `'seconds' must be a number above 0, and at most ${maxSeconds}`)
}

/** DevTools tells the formats apart by their extensions. */
function download<Body>(reply: FastifyReply, extension: string, body: Body): Body {
  const time = new Date().toISOString().replace(/[-:]|\.\d+/g, '')
  reply.type('application/json')
  reply.header('content-disposition', `attachment; filename="${time}-${process.pid}.${extension}"`)
  return body
}

function statistics(): object {
  const resources: Record<string, number> = {}
  for (const kind of process.getActiveResourcesInfo()) resources[kind] = (resources[kind] ?? 0) + 1
  return {
    pid: process.pid,
    node: process.version,
    uptime: process.uptime(),
    memory: process.memoryUsage(),
    heap: getHeapStatistics(),
    heapSpaces: getHeapSpaceStatistics(),
    usage: process.resourceUsage(),
    eventLoop: performance.eventLoopUtilization(),
    resources,
  }
}
