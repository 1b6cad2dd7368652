import iris, { Around, Controller, createArgument, Injectable, Route, Use } from 'fastify-iris'
import { connect as connectHttp2 } from 'node:http2'
import { connect } from 'node:net'
import { setImmediate as nextTurn } from 'node:timers/promises'
import t from 'tap'
import { appWith, listen, until } from '../../support/app.js'

const HOOKS = ['preParsing', 'preValidation', 'preHandler']
const BEFORE_HANDLER = [
  'onRequest',
  'group',
  'Identify',
  'function guard',
  'NotBanned',
  ...HOOKS,
  'route hook',
]
const IN_HANDLER = [
  'onInit',
  'beginRequest',
  'argument',
  'interceptor',
  'method',
  'endRequest',
  'handleError',
]

/** Each sends a DELETE, and gives the function that hangs up. */
const CLIENTS = {
  http1(origin, path) {
    const socket = connect(Number(new URL(origin).port), '127.0.0.1').on('error', () => {})
    socket.write(`DELETE ${path} HTTP/1.1\r\nHost: x\r\n\r\n`)
    return () => socket.destroy()
  },
  http2(origin, path) {
    const session = connectHttp2(origin).on('error', () => {})
    session.request({ ':method': 'DELETE', ':path': path }, { endStream: true }).on('error', () => {})
    return () => session.destroy()
  },
}

/** Hangs up while a request waits in one step. Gives what began, in order, and how often each service was made. */
async function hangUpIn(t, waiting, { protocol = 'http1', path = '/movies', isBanned = false } = {}) {
  const log = []
  const made = { Connection: 0, Caller: 0 }
  let response
  let hasResumed = false
  async function step(name) {
    log.push(name)
    if (name !== waiting) return
    const closed = new Promise((resolve) => response.once('close', resolve))
    hangUp()
    await closed
    await nextTurn()
    hasResumed = true
  }

  @Injectable({ scope: 'request' })
  class Connection {
    id = ++made.Connection
    onDispose() {
      log.push('disposed')
    }
  }
  @Injectable({ scope: 'request' })
  class Caller {
    id = ++made.Caller
    banned = false
  }
  @Injectable({ scope: 'request', inject: [Caller, Connection] })
  class Identify {
    constructor(readonly caller) {}
    async allow() {
      await step('Identify')
      this.caller.banned = isBanned
      return true
    }
  }
  @Injectable({ scope: 'request', inject: [Caller] })
  class NotBanned {
    constructor(readonly caller) {}
    async allow() {
      await step('NotBanned')
      return !this.caller.banned
    }
  }
  const Argument = createArgument(() => step('argument'))
  @Controller('/movies', { inject: [Connection] })
  class Movies {
    onInit() {
      return step('onInit')
    }
    beginRequest() {
      return step('beginRequest')
    }
    @Use(Identify, () => step('function guard'), NotBanned)
    @Route({ preHandler: () => step('route hook') })
    @Around((_call, next) => step('interceptor').then(next))
    async Delete(@Argument() _argument) {
      await step('method')
      throw new Error('for handleError')
    }
    endRequest() {
      return step('endRequest')
    }
    handleError() {
      return step('handleError')
    }
  }

  const app = await appWith(t, iris, {}, { http2: protocol === 'http2' })
  app.addHook('onRequest', async (_request, reply) => {
    response = reply.raw
    app.container.get(Connection, reply)
    await step('onRequest')
  })
  for (const name of HOOKS) app.addHook(name, () => step(name))
  app.group('', { use: () => step('group') }, async (group) => {
    await group.register(iris, { controllers: [Movies] })
    group.delete('/plain', () => step('plain handler'))
  })
  const hangUp = CLIENTS[protocol](await listen(app), path)
  await until(() => hasResumed && log.includes('disposed'))
  await app.close()
  return { log, made }
}

for (const protocol of Object.keys(CLIENTS)) {
  t.test(`${protocol}: nothing runs after a client has left during a hook or a guard`, async (t) => {
    for (const [index, waiting] of BEFORE_HANDLER.entries()) {
      const { log, made } = await hangUpIn(t, waiting, { protocol })
      t.strictSame(log, [...BEFORE_HANDLER.slice(0, index + 1), 'disposed'], waiting)
      t.strictSame(made, { Connection: 1, Caller: index < 2 ? 0 : 1 })
    }
  })

  t.test(`${protocol}: a call that has begun keeps its services to its end`, async (t) => {
    for (const waiting of IN_HANDLER) {
      const { log, made } = await hangUpIn(t, waiting, { protocol })
      t.strictSame(log, [...BEFORE_HANDLER, ...IN_HANDLER, 'disposed'], waiting)
      t.strictSame(made, { Connection: 1, Caller: 1 })
    }
  })
}

t.test('a banned caller that hangs up does not get past the guard', async (t) => {
  const { log } = await hangUpIn(t, 'Identify', { isBanned: true })
  t.notOk(log.includes('method'))
})

t.test('the handler of a plain route is not begun either', async (t) => {
  const { log } = await hangUpIn(t, 'preHandler', { path: '/plain' })
  t.strictSame(log, ['onRequest', 'group', ...HOOKS, 'disposed'])
})

t.test('after the end, a request gives the services that it had, and makes no other', async (t) => {
  @Injectable({ scope: 'request' })
  class Connection {
    isDisposed = false
    onDispose() {
      this.isDisposed = true
    }
  }
  const app = await appWith(t, iris)
  let ended, connection
  app.get('/', (_request, reply) => {
    connection = app.container.get(Connection, (ended = reply))
    return 'ok'
  })
  await fetch(await listen(app))
  await until(() => connection.isDisposed)
  t.equal(app.container.get(Connection, ended), connection)
  for (const scope of ['request', 'transient'] as const) {
    const Late = Injectable({ scope })(class Late {})
    t.throws(() => app.container.get(Late, ended), {
      code: 'IRIS_INJECT_SCOPE',
      message: /too late for Late/,
    })
  }
})
