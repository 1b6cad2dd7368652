import Fastify from 'fastify'
import iris, { token } from 'fastify-iris'
import { once } from 'node:events'
import { text } from 'node:stream/consumers'
import t from 'tap'
import WebSocket from 'ws'
import { until } from '../../support/app.ts'
import { selfSigned } from '../../support/certificates.ts'
import { connectHttp2, get, LOCAL } from './support.ts'

t.test(
  'streams and sockets end, and requests finish on every host, before services are disposed',
  async (t) => {
    const steps = []
    const pair = selfSigned()
    const app = Fastify()
    await app.register(iris, {
      hosts: { banner: false, signals: false, shutdownTimeout: 3_600_000 },
      realtime: true,
      providers: [{ provide: token('pool'), useValue: {}, dispose: () => void steps.push('disposed') }],
    })
    app.get('/events', (_request, reply) =>
      reply.events(async function* ({ signal }) {
        yield { data: 'first' }
        await once(signal, 'abort')
      }),
    )
    app.get('/socket', { websocket: true }, () => undefined)
    app.get('/slow', async () => {
      steps.push('begun')
      await ended
      steps.push('finished')
      return 'done'
    })
    const [, second, secure] = await app.run(LOCAL, LOCAL, { addr: LOCAL, tls: pair })

    const stream = connectHttp2(t, secure.url, pair.cert).request({ ':path': '/events' })
    const socket = new WebSocket(`${secure.url}/socket`, { ca: pair.cert })
    await Promise.all([once(stream, 'readable'), once(socket, 'open')])
    const ended = Promise.all([text(stream), once(socket, 'close')])
    const answer = get(`${second.url}/slow`)
    await until(() => steps.length > 0)
    await app.shutdown()

    const [received, [code]] = await ended
    t.match([received, code, (await answer).body], ['data: first', 1001, 'done'])
    t.same(steps, ['begun', 'finished', 'disposed'])
  },
)
