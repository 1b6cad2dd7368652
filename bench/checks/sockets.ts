import assert from 'node:assert/strict'
import { once } from 'node:events'
import { WebSocket } from 'ws'
import { spread } from '../harness/figures.js'
import { withPair, type Timing } from '../harness/pair.js'
import { measures } from '../harness/report.js'
import type { Server } from '../harness/server.js'

const CONNECTIONS = 32

/** Each connection sends the message again when its echo arrives. Gives the echoes per CPU second of the server. */
async function echoRate(server: Server, message: string, seconds: number): Promise<number> {
  const before = await server.usage()
  const end = performance.now() + seconds * 1000
  let echoes = 0
  async function converse(): Promise<void> {
    const socket = new WebSocket(`${server.origin.replace('http', 'ws')}/echo`)
    socket.on('open', () => socket.send(message))
    socket.on('message', (echo: Buffer) => {
      assert.equal(echo.length, message.length)
      echoes++
      if (performance.now() < end) socket.send(message)
      else socket.close(1000)
    })
    assert.equal((await once(socket, 'close'))[0], 1000)
  }
  await Promise.all(Array.from({ length: CONNECTIONS }, converse))
  return echoes / ((await server.usage()).cpuSeconds - before.cpuSeconds)
}

export async function sockets({ rounds, warmUp, seconds }: Timing): Promise<void> {
  for (const size of [100, 20_000]) {
    const message = JSON.stringify({ text: 'x'.repeat(size) })
    const ratios = []
    for (let round = 0; round < rounds; round++) {
      const [ours, theirs] = await withPair(
        [
          ['iris', 'sockets'],
          ['fastify', 'sockets'],
        ],
        round,
        async (servers) => {
          const both = (time: number) => Promise.all(servers.map((server) => echoRate(server, message, time)))
          await both(warmUp)
          return both(seconds)
        },
      )
      ratios.push(ours! / theirs!)
    }
    measures.add(
      `Validated socket echoes of ${size.toLocaleString('en')} bytes per CPU second, against @fastify/websocket`,
      spread(ratios),
    )
  }
}
