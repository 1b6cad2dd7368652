import assert from 'node:assert/strict'
import { EventEmitter, once } from 'node:events'
import { connect, type Socket } from 'node:net'
import { setTimeout } from 'node:timers/promises'
import { HOST } from '../apps/domain.js'
import { median, megabytes } from '../harness/figures.js'
import { rawMessage, send } from '../harness/load.js'
import { withRedis } from '../harness/redis.js'
import { measures } from '../harness/report.js'
import { startServer, type Server, type Usage } from '../harness/server.js'

const WARM_UP_MESSAGES = 5
const MESSAGES = 15
/** How many connections open at once. More would overflow the servers' backlog. */
const BATCH = 200

const deadline = (): { signal: AbortSignal } => ({ signal: AbortSignal.timeout(30_000) })

/** Subscribers on connections of their own, which note when each message reaches them. */
class Audience extends EventEmitter {
  readonly sockets: Socket[] = []
  #awaited = { mark: '', arrivals: new Map<Socket, number>() }

  async join({ origin }: Server): Promise<void> {
    const socket = connect(Number(new URL(origin).port), HOST).setEncoding('latin1')
    this.sockets.push(socket)
    socket.write(rawMessage({ path: '/news' }))
    const [head] = (await once(socket, 'data', deadline())) as [string]
    assert.match(head, /^HTTP\/1.1 200/)
    socket.on('error', (error) => console.error(error))
    socket.on('data', (text: string) => {
      const { mark, arrivals } = this.#awaited
      if (!text.includes(mark)) return
      if (arrivals.set(socket, performance.now()).size === this.sockets.length) this.emit('delivered')
    })
  }

  /** Publishes one message, and gives the milliseconds that it took to reach each subscriber. */
  async delays({ origin }: Server, id: number): Promise<number[]> {
    const { mark, arrivals } = (this.#awaited = { mark: `story-${id}.`, arrivals: new Map<Socket, number>() })
    const body = JSON.stringify({ title: mark, text: 'x'.repeat(200) })
    const started = performance.now()
    await Promise.all([
      once(this, 'delivered', deadline()),
      send(origin, {
        method: 'POST',
        path: '/news',
        headers: { 'content-type': 'application/json' },
        body,
      }).then(async (response) => assert.equal(response.status, 200, await response.text())),
    ])
    return [...arrivals.values()].map((time) => time - started)
  }
}

async function measure(servers: Server[], audience: Audience, count: number): Promise<void> {
  async function usage(collectGarbage: boolean): Promise<(figure: keyof Usage) => number> {
    const each = await Promise.all(servers.map((server) => server.usage(collectGarbage)))
    return (figure) => each.reduce((sum, one) => sum + one[figure], 0)
  }

  const empty = await usage(true)
  while (audience.sockets.length < count)
    await Promise.all(Array.from({ length: BATCH }, (_, index) => audience.join(servers[index % 2]!)))
  const subscribed = await usage(true)

  const messages: number[][] = []
  for (let id = 0; id < WARM_UP_MESSAGES + MESSAGES; id++) {
    await setTimeout(50)
    const delays = await audience.delays(servers[0]!, id)
    if (id >= WARM_UP_MESSAGES) messages.push(delays)
  }
  const peak = (await usage(false))('peakRss')

  const subscribers = `${count.toLocaleString('en')} subscribers over two processes`
  const typical = (pick: (delays: number[]) => number): string => median(messages.map(pick)).toFixed(0)
  measures.add(
    `Delay of one message to ${subscribers}`,
    `${typical(median)} ms to half of them, ${typical((delays) => Math.max(...delays))} ms to the last`,
  )
  const heapEach = (subscribed('heapUsed') - empty('heapUsed')) / count / 1024
  measures.add(
    `Memory of ${subscribers}`,
    `${heapEach.toFixed(1)} kB of heap each; RSS of both ${megabytes(empty('rss'))} MB with none, ` +
      `${megabytes(subscribed('rss'))} MB with all, ${megabytes(peak)} MB at the peak of sending`,
  )
}

/** One message through Redis to event streams on two processes. The subscribers share the two cores with them. */
export async function fanOut(): Promise<void> {
  for (const count of [1000, 10_000]) {
    await withRedis(async () => {
      const servers: Server[] = []
      const audience = new Audience()
      try {
        while (servers.length < 2) servers.push(await startServer('topics', 'news', '0,1'))
        await measure(servers, audience, count)
      } finally {
        // A reset leaves no port waiting to be free again.
        for (const socket of audience.sockets) socket.resetAndDestroy()
        await Promise.all(servers.map((server) => server.stop()))
      }
    })
  }
}
