import { once } from 'node:events'
import { join } from 'node:path'
import WebSocket from 'ws'
import { startDaemon } from '../../support/daemon.js'
import { ROOT } from '../../support/run.js'
import { exchange } from '../../support/wire.js'

/** Runs the fixture in a process whose heap is capped, in MB. */
export async function start(t, env = {}, heap = 128) {
  const args = [`--max-old-space-size=${heap}`, join(ROOT, 'test/external/fixtures/limits-app.js')]
  const { output } = await startDaemon(t, process.execPath, args, /http:.*\n/, env)
  const port = Number(new URL(output.trim()).port)

  /** A server that refuses a body hangs up while we still write, and the reset can overtake its answer. */
  async function send(request: string, tries = 5) {
    const answer = await exchange(port, request, { patience: 120_000 })
    return answer.status === 0 && !answer.hung && tries > 1 ? send(request, tries - 1) : answer
  }
  const body = async (request: string) => (await send(request)).text.split('\r\n\r\n')[1]

  /** `request` makes one of a given measure. */
  async function holds(
    t,
    name: string,
    limit: number,
    refusal: number,
    request: (measure: number) => string,
  ) {
    const answers = [await send(request(limit)), await send(request(limit + 1))]
    t.same(
      answers.map(({ status }) => status),
      [200, refusal],
      `${name}: ${limit} passes, and one more is ${refusal}`,
      {
        answers: answers.map(({ text }) => text.slice(-200)),
      },
    )
  }
  /** The answer to a message, or the code that the socket closes with. */
  async function talk(path: string, message: string | Buffer, perMessageDeflate = true) {
    const socket = new WebSocket(`ws://127.0.0.1:${port}${path}`, { perMessageDeflate })
    await once(socket, 'open')
    socket.send(message)
    const [answer] = await Promise.race([once(socket, 'message'), once(socket, 'close')])
    socket.terminate()
    return typeof answer === 'number' ? answer : String(answer)
  }

  return { port, send, body, holds, talk }
}
