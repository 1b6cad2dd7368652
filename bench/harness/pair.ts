import assert from 'node:assert/strict'
import type { Workload } from '../workloads.js'
import { load, send, type Load, type Request } from './load.js'
import { startServer, type Server } from './server.js'

export interface Timing {
  rounds: number
  warmUp: number
  seconds: number
}

/** A contender, and which of its apps. */
export type Side = readonly [contender: string, app: string]

async function requestsFor({ origin }: Server, { requests, login }: Workload): Promise<Request[]> {
  if (login === undefined) return requests
  const response = await send(origin, login)
  const [cookie] = response.headers.getSetCookie()[0]!.split(';') as [string]
  const { token } = JSON.parse((await response.text()) || '{}') as { token?: string }
  const headers = { cookie, ...(token && { 'x-csrf-token': token }) }
  return requests.map((request) => ({ ...request, headers: { ...request.headers, ...headers } }))
}

/** Both must give the same answers, apart from the order of keys, and refuse the same bad requests. */
async function verify(sides: readonly Side[], servers: Server[], workload: Workload): Promise<void> {
  const answers = await Promise.all(
    servers.map(async (server, index) => {
      const [contender] = sides[index]!
      for (const request of workload.refused) {
        const { status } = await send(server.origin, request)
        assert(
          status >= 400 && status < 500,
          `${contender} answers ${status} to a bad request for ${request.path}`,
        )
      }
      const bodies = []
      for (const request of await requestsFor(server, workload)) {
        const response = await send(server.origin, request)
        const { statuses = [200] } = workload
        assert(
          statuses.includes(response.status),
          `${contender} answers ${response.status} to ${request.path}`,
        )
        // Each framework words a refusal or a redirect its own way.
        if (response.status !== 200) continue
        const { headers } = response
        const type = headers.get('content-type')?.split(';')[0]
        const body: unknown = await (type === 'application/json' ? response.json() : response.text())
        bodies.push([type, headers.get('access-control-allow-origin'), body])
      }
      return bodies
    }),
  )
  if (workload.otherRequests === undefined) assert.deepEqual(answers[0], answers[1])
}

/** Runs the work with a fresh process for each side. Odd rounds start the second side first. */
export async function withPair<Result>(
  sides: readonly [Side, Side],
  round: number,
  work: (servers: [Server, Server]) => Promise<Result>,
): Promise<Result> {
  const servers: Server[] = []
  try {
    for (const side of inOrder(sides, round)) servers.push(await startServer(...side))
    return await work(inOrder(servers, round) as [Server, Server])
  } finally {
    await Promise.all(servers.map((server) => server.stop()))
  }
}

function inOrder<Item>(pair: readonly Item[], round: number): readonly Item[] {
  return round % 2 === 0 ? pair : pair.toReversed()
}

/**
 * Gives each round's requests per CPU second. Both servers share core 0 and are loaded at once from core 1,
 * so whatever slows the machine slows both.
 */
export async function compare(
  sides: readonly [Side, Side],
  workload: Workload,
  timing: Timing,
): Promise<[number, number][]> {
  async function measure(servers: [Server, Server], round: number): Promise<number[]> {
    if (round === 0) await verify(sides, servers, workload)
    const lists = await Promise.all(servers.map((server) => requestsFor(server, workload)))
    lists[1] = workload.otherRequests ?? lists[1]!
    async function loadBoth(seconds: number): Promise<readonly Load[]> {
      const loads = inOrder([0, 1], round).map((side) => load(servers[side]!.origin, lists[side]!, seconds))
      return inOrder(await Promise.all(loads), round)
    }
    const usages = () => Promise.all(servers.map((server) => server.usage()))

    await loadBoth(timing.warmUp * (workload.manyRoutes ? 2 : 1))
    const before = await usages()
    const loads = await loadBoth(timing.seconds)
    return (await usages()).map(({ cpuSeconds }, side) => {
      const { successes, refusals, failures } = loads[side]!
      const expected = (workload.statuses?.[0] ?? 200) >= 400 ? refusals : successes
      assert.equal(successes + failures, expected, `${sides[side]![0]} gives other answers under load`)
      return expected / (cpuSeconds - before[side]!.cpuSeconds)
    })
  }

  const samples: [number, number][] = []
  for (let round = 0; round < timing.rounds; round++)
    samples.push((await withPair(sides, round, (servers) => measure(servers, round))) as [number, number])
  return samples
}
