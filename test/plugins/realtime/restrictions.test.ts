import iris, { Connection, Controller, Socket } from 'fastify-iris'
import t from 'tap'
import { appWith, refuses } from '../../support/app.js'
import { start, statusOf } from './support.js'

const stranger = { origin: 'https://other.example' }

t.test('origins that came out empty let no other site in', async (t) => {
  for (const [plugin, route] of [
    [{ origins: [] }, {}],
    [{ origins: undefined }, { origins: undefined }],
    [{ origins: '*' }, { origins: [] }],
  ]) {
    const { origin } = await start(t, { realtime: plugin }, (app) => app.socket('/', route, () => undefined))
    t.equal(await statusOf(t, origin, stranger), 403, JSON.stringify([plugin, route]))
  }
  for (const origins of ['', [''], [undefined]])
    await refuses(t, () => appWith(t, iris, { realtime: { origins } }), 'IRIS_OPTION_INVALID', 'origins')
})

t.test(
  "an unset restriction of a route stops the start, where it would give way to the plugin's or to none",
  async (t) => {
    const realtime = { origins: '*' }
    for (const name of ['origins', 'receives', 'sends']) {
      const app = await appWith(t, iris, { realtime })
      const unset = { [name]: undefined }
      await refuses(
        t,
        () => app.socket('/', unset, () => undefined),
        'IRIS_OPTION_INVALID',
        `'${name}' is undefined`,
      )

      @Controller('/')
      class Live {
        @Socket('/', name === 'origins' ? unset : {})
        open(@Connection(name === 'origins' ? {} : unset) _socket: Connection) {}
      }
      const starting = async () => (await appWith(t, iris, { realtime, controllers: [Live] })).ready()
      await refuses(t, starting, 'IRIS_OPTION_INVALID', `'${name}' is undefined`)
    }
  },
)
