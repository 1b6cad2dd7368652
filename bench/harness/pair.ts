import assert from 'node:assert/strict'
import type { Workload } from '../workloads.js'
import { load, send, type Request } from './load.js'
import { startServer, type Server } from './server.js'

export interface Timing {
  rounds: number
  warmUp: number
  seconds: number
}

export interface Sample {
  /** Successful requests per CPU second. */
  rate: number
  p99Ms: number
  rss: number
}

/** A contender, and which of its apps. */
export type Side = readonly [contender: string, app: string]

async function requestsFor({ origin }: Server, { requests, login }: Workload): Promise<Request[]> {
  if (login === undefined) return requests
  const [cookie] = (await send(origin, login)).headers.getSetCookie()[0]!.split(';') as [string]
  return requests.map((request) => ({ ...request, headers: { ...request.headers, cookie } }))
}

/** Both must give the same answers, and refuse the same bad requests. */
async function verify(sides: readonly Side[], servers: Server[], workload: Workload): Promise<void> {
  const answers = await Promise.all(
    servers.map(async (server, index) => {
      const [contender] = sides[index]!
      for (const request of contender === 'node' ? [] : workload.refused) {
        const { status } = await send(server.origin, request)
        assert(
          status >= 400 && status < 500,
          `${contender} answers ${status} to a bad request for ${request.path}`,
        )
      }
      const bodies = []
      for (const request of await requestsFor(server, workload)) {
        const response = await send(server.origin, request)
        assert.equal(response.status, 200, `${contender} fails ${request.path}`)
        const { headers } = response
        bodies.push([
          headers.get('content-type')?.split(';')[0],
          headers.get('access-control-allow-origin'),
          await response.text(),
        ])
      }
      return bodies
    }),
  )
  assert.deepEqual(answers[0], answers[1])
}

/**
 * Both servers share core 0 and are loaded at once from core 1, so whatever slows the machine slows
 * both. Each round has fresh processes, started and loaded in the other order.
 */
export async function compare(
  sides: readonly [Side, Side],
  workload: Workload,
  timing: Timing,
): Promise<[Sample, Sample][]> {
  const samples: [Sample, Sample][] = []
  for (let round = 0; round < timing.rounds; round++) {
    const order = round % 2 === 0 ? sides : sides.toReversed()
    const servers: Server[] = []
    try {
      for (const side of order) servers.push(await startServer(...side))
      if (round === 0) await verify(order, servers, workload)
      const lists = await Promise.all(servers.map((server) => requestsFor(server, workload)))
      const loadBoth = (seconds: number) =>
        Promise.all(servers.map(({ origin }, index) => load(origin, lists[index]!, seconds)))
      const usages = () => Promise.all(servers.map((server) => server.usage()))

      await loadBoth(timing.warmUp * (workload.warmUps ?? 1))
      const before = await usages()
      const loads = await loadBoth(timing.seconds)
      const pair = (await usages()).map(({ cpuSeconds, rss }, index) => {
        const { successes, p99Ms } = loads[index]!
        return { rate: successes / (cpuSeconds - before[index]!.cpuSeconds), p99Ms, rss }
      })
      samples.push((round % 2 === 0 ? pair : pair.reverse()) as [Sample, Sample])
    } finally {
      await Promise.all(servers.map((server) => server.stop()))
    }
  }
  return samples
}
