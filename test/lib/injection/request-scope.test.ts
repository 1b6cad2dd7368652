import { Controller, HttpError, Inject, Injectable, Query, REPLY, REQUEST, token, Use } from 'fastify-iris'
import { Agent, get } from 'node:http'
import { connect } from 'node:net'
import { PassThrough } from 'node:stream'
import { text } from 'node:stream/consumers'
import t from 'tap'
import { collectLogs, listen, until } from '../../support/app.js'
import { call, serve } from '../../support/controllers.js'

const tick = () => new Promise((resolve) => setImmediate(resolve))

function gate() {
  let open
  return { opened: new Promise((resolve) => (open = resolve)), open }
}

/** A service of request scope that reports on itself. */
function unitOfWork() {
  const made = []
  @Injectable({ scope: 'request', inject: [REQUEST] })
  class Work {
    disposals = 0
    constructor(readonly request) {
      made.push(this)
    }
    onDispose() {
      this.disposals++
    }
  }
  return { Work, made }
}

/** Sends requests on one connection, and gives the function that drops it. */
function startRequests(origin, ...paths) {
  const socket = connect(Number(new URL(origin).port), '127.0.0.1')
  socket.on('error', () => {}).write(paths.map((path) => `GET ${path} HTTP/1.1\r\nHost: x\r\n\r\n`).join(''))
  return () => socket.destroy()
}

t.test("1,000 interleaved requests never see each other's values, and each is disposed once", async (t) => {
  const { Work, made } = unitOfWork()
  const ID = token('ID')
  const everyone = gate()
  let waiting = 0
  @Controller('/', { inject: [Work, ID] })
  class Scoped {
    constructor(
      readonly work,
      readonly id,
    ) {}
    async Get(@Inject(Work) work, @Query('id') id) {
      if (++waiting === 200) everyone.open()
      await everyone.opened
      for (let turns = id % 5; turns > 0; turns--) await tick()
      if (id % 10 === 0) throw new HttpError(409, `${this.id}`)
      return {
        ids: [this.id, this.work.request.query.id],
        same: work === this.work,
        disposals: work.disposals,
      }
    }
  }
  const providers = [
    {
      provide: ID,
      scope: 'request',
      inject: [Work],
      useFactory: async (work) => (await tick(), work.request.query.id),
    },
  ]
  const origin = await listen(await serve(t, Scoped, { providers }))
  const agent = new Agent({ keepAlive: true, maxSockets: 200 })
  t.teardown(() => agent.destroy())
  const ids = Array.from({ length: 1000 }, (_, id) => String(id))
  const answers = await Promise.all(
    ids.map((id) =>
      new Promise((resolve) => get(`${origin}/?id=${id}`, { agent }, resolve)).then(text).then(JSON.parse),
    ),
  )
  t.strictSame(
    answers.map((answer) => answer.detail ?? answer),
    ids.map((id) => (id % 10 === 0 ? id : { ids: [id, id], same: true, disposals: 0 })),
  )
  await until(() => made.every(({ disposals }) => disposals > 0))
  t.strictSame(
    made.map(({ disposals }) => disposals),
    Array(1000).fill(1),
  )
})

t.test('a guard and the controller share one value, and REPLY can be held', async (t) => {
  @Injectable({ scope: 'request', inject: [REPLY] })
  class Caller {
    name = 'nobody'
    constructor(readonly reply) {}
    async onInit() {}
  }
  @Controller()
  @Use(async (request, reply) => void ((await request.server.container.resolve(Caller, reply)).name = 'ann'))
  class Me {
    constructor(readonly caller: Caller) {}
    Get() {
      this.caller.reply.code(202).send(this.caller.name)
    }
  }
  t.strictSame(await call(await serve(t, Me), '/'), [202, 'ann'])
})

t.test('when the client leaves, disposal waits for the method, pipelined requests included', async (t) => {
  const { Work, made } = unitOfWork()
  const finish = gate()
  @Controller()
  class Slow {
    async Get(@Inject(Work) _work) {
      await finish.opened
      return 'late'
    }
  }
  const drop = startRequests(await listen(await serve(t, Slow)), '/', '/')
  await until(() => made.length === 2)
  drop()
  await until(() => made[0].request.socket.closed)
  await tick()
  t.strictSame(
    made.map(({ disposals }) => disposals),
    [0, 0],
  )
  finish.open()
  await until(() => made.every(({ disposals }) => disposals === 1))
})

t.test('a method is not begun with what a guard prepared and the client has abandoned', async (t) => {
  const { Work, made } = unitOfWork()
  let passed = false
  @Controller()
  @Use(async (request, reply) => {
    const work = request.server.container.get(Work, reply)
    await until(() => work.disposals > 0)
    passed = true
  })
  class Late {
    Get(@Inject(Work) _work) {
      t.fail('reached')
    }
  }
  const drop = startRequests(await listen(await serve(t, Late)), '/')
  await until(() => made.length > 0)
  drop()
  await until(() => passed)
  await tick()
  t.strictSame(
    made.map(({ disposals }) => disposals),
    [1],
  )
})

t.test('a stream keeps its services until it ends', async (t) => {
  const { Work, made } = unitOfWork()
  const stream = new PassThrough()
  @Controller()
  class Streaming {
    Get(@Inject(Work) _work) {
      stream.write('a')
      return stream
    }
  }
  const response = await fetch(await listen(await serve(t, Streaming)))
  t.equal(made[0].disposals, 0)
  stream.end('b')
  t.equal(await response.text(), 'ab')
  await until(() => made[0].disposals === 1)
})

t.test('a dependency is disposed when a later one fails, and a failing disposal is logged', async (t) => {
  const { Work, made } = unitOfWork()
  const [NOISY, USER] = [token('NOISY'), token('USER')]
  @Controller('/', { inject: [Work, NOISY, USER] })
  class Private {
    Get() {}
  }
  const providers = [
    {
      provide: NOISY,
      scope: 'request',
      useFactory: () => 1,
      dispose: () => Promise.reject(new Error('noise')),
    },
    { provide: USER, scope: 'request', useFactory: () => Promise.reject(new HttpError(401)) },
  ]
  const { lines, logger } = collectLogs('error')
  t.equal((await call(await serve(t, Private, { providers }, { logger }), '/'))[0], 401)
  await until(() => made[0].disposals === 1)
  t.match(lines, [{ err: { message: 'noise' } }])
})

for (const ends of [true, false]) {
  t.test(
    `closing disposes requests before singletons, where the method ${ends ? 'ends' : 'never ends'}`,
    async (t) => {
      const order = []
      const finish = gate()
      const [POOL, TX] = [token('POOL'), token('TX')]
      @Controller()
      class Slow {
        async Get(@Inject(TX) _tx) {
          order.push('begun')
          await finish.opened
          order.push('ended')
        }
      }
      const providers = [
        { provide: POOL, useFactory: () => 1, dispose: () => order.push('pool') },
        {
          provide: TX,
          scope: 'request',
          useFactory: () => 1,
          dispose: async () => (await tick(), order.push('tx')),
        },
      ]
      const app = await serve(t, Slow, { providers, disposeTimeout: ends ? 60_000 : 10 })
      startRequests(await listen(app), '/')
      await until(() => order.length > 0)
      if (ends) app.server.once('close', () => setTimeout(finish.open, 20))
      await app.close()
      t.strictSame(order, ['begun', ...(ends ? ['ended'] : []), 'tx', 'pool'])
    },
  )
}

t.test('a provider for a class of request scope has that scope, unless it states another', async (t) => {
  @Injectable({ scope: 'request' })
  class Caller {
    visits = 0
  }
  class Visitor {
    visits = 0
  }
  @Controller()
  class Visits {
    Get(@Inject(Caller) caller: Caller) {
      return [++caller.visits]
    }
  }
  for (const [recipe, second] of [
    [{ useFactory: () => new Caller() }, 1],
    [{ useClass: Visitor }, 1],
    [{ useClass: Visitor, scope: 'singleton' }, 2],
  ] as const) {
    const app = await serve(t, Visits, { providers: [{ provide: Caller, ...recipe }] })
    await call(app, '/')
    t.strictSame(await call(app, '/'), [200, [second]])
  }
})
