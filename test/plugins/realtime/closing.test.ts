import { Type } from '@sinclair/typebox'
import { Connection, Controller, Injectable, Returns, Socket } from 'fastify-iris'
import { setTimeout as sleep } from 'node:timers/promises'
import t from 'tap'
import { refuses, until } from '../../support/app.js'
import { connect, start } from './support.js'

t.test('a client that is sent away has none of its waiting messages handled', async (t) => {
  const handled: unknown[] = []
  let hasEnded = false
  const { origin } = await start(t, {}, (app) =>
    app.socket('/', async (socket) => {
      for await (const message of socket) {
        handled.push(message)
        await sleep(20)
        socket.close(4401)
      }
      hasEnded = true
    }),
  )
  const { socket } = await connect(t, origin)
  for (const message of ['bad token', 'delete all']) socket.send(message)
  await until(() => hasEnded)
  t.strictSame(handled, ['bad token'])
})

t.test('closing disposes a service only after the method that uses it', async (t) => {
  const log: string[] = []
  @Injectable()
  class Database {
    onDispose() {
      log.push('disposed')
    }
  }
  @Controller()
  class Saver {
    constructor(readonly database: Database) {}
    @Socket('/')
    async save(@Connection() socket) {
      log.push('open')
      await socket.closed
      await sleep(20)
      log.push('saved')
    }
  }
  const { app, origin } = await start(t, { controllers: [Saver], disposeTimeout: 60_000 })
  await connect(t, origin)
  await until(() => log.length > 0)
  await app.close()
  t.strictSame(log, ['open', 'saved', 'disposed'])
})

t.test("a response's schema on a socket stops the start", async (t) => {
  const User = Type.Object({ name: Type.String() })
  @Controller()
  class Declared {
    @Socket('/') @Returns(User) feed(@Connection() _socket) {}
  }
  await refuses(t, () => start(t, { controllers: [Declared] }), 'IRIS_OPTION_INVALID', "'sends'")
  const plain = (app) => app.socket('/', { schema: { response: { 200: User } } }, () => undefined)
  await refuses(t, () => start(t, {}, plain), 'IRIS_OPTION_INVALID', "'sends'")
})
