import iris, {
  Controller,
  createContainer,
  Inject,
  Injectable,
  LOGGER,
  provide,
  REPLY,
  REQUEST,
  token,
  TOPICS,
} from 'fastify-iris'
import { setImmediate } from 'node:timers/promises'
import t from 'tap'
import { appWith, bare, collectLogs, refuses } from '../../support/app.js'

function gate() {
  let open
  const opened = new Promise((resolve) => (open = resolve))
  return { open, opened }
}

/** A singleton, and two services of request scope on top of it. Each notes its start and its disposal. */
function services() {
  const events: string[] = []
  class Noted {
    async onInit() {
      events.push(`init ${this.constructor.name}`)
    }
    async onDispose() {
      await setImmediate()
      events.push(`dispose ${this.constructor.name}`)
    }
  }
  @Injectable({ inject: [] })
  class Pool extends Noted {}
  @Injectable({ scope: 'request', inject: [Pool] })
  class Work extends Noted {}
  @Injectable({ scope: 'request', inject: [Work] })
  class Job extends Noted {
    constructor(readonly work: Work) {
      super()
    }
  }
  return { events, Pool, Work, Job }
}

const KINDS = {
  async createContainer(t, options) {
    const container = await createContainer(options)
    t.teardown(() => container.close().catch(() => undefined))
    return { container, close: container.close }
  },
  async 'app.container'(t, { logger, ...options }) {
    const app = await appWith(t, iris, options, { logger })
    await app.ready()
    return { container: app.container, close: () => app.close() }
  },
}

for (const [kind, start] of Object.entries(KINDS)) {
  t.test(`${kind}: each scope has its own services, which are disposed before it ends`, async (t) => {
    const { events, Pool, Work, Job } = services()
    const { container, close } = await start(t, { providers: [Pool] })
    const job = await container.runInScope(async ({ get, resolve }) => {
      await refuses(t, () => get(Job), 'IRIS_INJECT_ASYNC', 'scope.resolve')
      const job = await resolve(Job)
      t.equal(get(Work), job.work)
      t.equal(get(Pool), container.get(Pool))
      return job
    })
    t.strictSame(events, ['init Pool', 'init Work', 'init Job', 'dispose Job', 'dispose Work'])
    const others = await Promise.all([1, 2].map(() => container.runInScope((scope) => scope.resolve(Job))))
    t.equal(new Set([job, ...others].map(({ work }) => work)).size, 3)
    await refuses(t, () => container.get(Job), 'IRIS_INJECT_SCOPE', 'runInScope')
    await close()
    t.equal(events.at(-1), 'dispose Pool')
  })

  t.test(`${kind}: work that throws has its services disposed, those still being made too`, async (t) => {
    const { events, Pool, Job } = services()
    const { container } = await start(t, { providers: [Pool] })
    let kept
    const failure = new Error('the job failed')
    const failed = container.runInScope((scope) => {
      kept = scope
      void scope.resolve(Job)
      throw failure
    })
    t.equal(await failed.catch((error) => error), failure)
    t.strictSame(events.slice(-2), ['dispose Job', 'dispose Work'])
    await refuses(t, () => kept.get(Job), 'IRIS_INJECT_SCOPE', 'too late for Job')
    await refuses(t, () => container.runInScope(Promise.resolve()), 'IRIS_OPTION_INVALID')
  })

  t.test(`${kind}: a failed disposal fails the scope, unless its work has failed`, async (t) => {
    const { events, Job } = services()
    const { lines, logger } = collectLogs('error')
    const BUFFER = token('BUFFER')
    const dispose = () => Promise.reject(new Error('not flushed'))
    const providers = [provide(BUFFER, { useFactory: () => [], inject: [Job], scope: 'request', dispose })]
    const { container } = await start(t, { providers, logger })
    await t.rejects(
      container.runInScope((scope) => scope.resolve(BUFFER)),
      /not flushed/,
    )
    t.strictSame(events.slice(-2), ['dispose Job', 'dispose Work'])
    const failing = (scope) => scope.resolve(BUFFER).then(() => Promise.reject(new Error('its own')))
    await t.rejects(container.runInScope(failing), /its own/)
    t.strictSame(
      lines.map(({ err }) => err.message),
      ['not flushed', 'not flushed'],
    )
  })

  t.test(`${kind}: what needs the request fails with its chain, before anything is made`, async (t) => {
    const { events, Pool, Work } = services()
    const { container } = await start(t, { providers: [Pool] })
    for (const key of [REQUEST, REPLY]) {
      @Injectable({ scope: 'request', inject: [key] })
      class Caller {}
      @Injectable({ scope: 'transient', inject: [Caller] })
      class Audit {}
      @Injectable({ scope: 'request', inject: [Work, Audit] })
      class Invoices {}
      const chain = `Invoices -> Audit -> Caller -> ${key.name}.`
      await refuses(
        t,
        () => container.runInScope((scope) => scope.resolve(Invoices)),
        'IRIS_INJECT_SCOPE',
        chain,
      )
      await refuses(t, () => container.runInScope((scope) => scope.get(key)), 'IRIS_INJECT_SCOPE', key.name)
      await refuses(t, () => container.get(Invoices), 'IRIS_INJECT_SCOPE', chain)
    }
    t.strictSame(events, ['init Pool'])
  })

  t.test(`${kind}: closing waits for the scopes that run, and starts no other`, async (t) => {
    const { events, Pool, Job } = services()
    const { container, close } = await start(t, { providers: [Pool], disposeTimeout: 60_000 })
    const { open, opened } = gate()
    const running = container.runInScope(async (scope) => {
      await opened
      await scope.resolve(Job)
      return 'done'
    })
    const closing = close()
    let refusal
    while (!(refusal = await container.runInScope(() => undefined).catch((error) => error)))
      await setImmediate()
    t.match(refusal, { code: 'IRIS_INJECT_SCOPE', message: /close\(\) has been called/ })
    t.strictSame(events, ['init Pool'])
    open()
    await closing
    t.equal(await running, 'done')
    t.strictSame(events.slice(3), ['dispose Job', 'dispose Work', 'dispose Pool'])
  })

  t.test(`${kind}: after disposeTimeout, a scope's services are disposed under it, once`, async (t) => {
    const { events, Pool, Job } = services()
    const { open, opened } = gate()
    const LATE = token('LATE')
    const dispose = () => events.push('dispose LATE')
    const late = provide(LATE, { useFactory: () => opened, scope: 'request', dispose })
    const { container, close } = await start(t, { providers: [Pool, late], disposeTimeout: 0 })
    const begun = gate()
    const running = container.runInScope(async (scope) => {
      begun.open(await scope.resolve(Job))
      await scope.resolve(LATE)
      return scope.get(Job)
    })
    await begun.opened
    await close()
    t.strictSame(events.slice(3), ['dispose Job', 'dispose Work', 'dispose Pool'])
    open('made')
    await refuses(t, () => running, 'IRIS_INJECT_SCOPE', 'too late for Job')
    t.strictSame(events.slice(6), ['dispose LATE'])
  })

  t.test(`${kind}: a scope that outlasts disposeTimeout still learns of a failed disposal`, async (t) => {
    const [begun, finished] = [gate(), gate()]
    @Injectable({ scope: 'request' })
    class Unit {
      onDispose = () => Promise.reject(new Error('not committed'))
    }
    const { container, close } = await start(t, { disposeTimeout: 0 })
    const running = container.runInScope((scope) => {
      begun.open(scope.get(Unit))
      return finished.opened
    })
    await begun.opened
    await close()
    finished.open()
    await t.rejects(running, /not committed/)
  })

  t.test(`${kind}: a singleton that a disposer first asks for goes before its dependencies`, async (t) => {
    const { events, Pool } = services()
    @Injectable({ inject: [Pool] })
    class Audit {
      onDispose = () => events.push('dispose Audit')
    }
    class Queue {
      onDispose = () => container.get(Audit)
    }
    const { container, close } = await start(t, { providers: [Pool, Queue] })
    await close()
    t.strictSame(events, ['init Pool', 'dispose Audit', 'dispose Pool'])
  })

  t.test(
    `${kind}: a scope whose factory fails needs no timer to end, so fake timers do not hang it`,
    async (t) => {
      const MAIL = token('MAIL')
      const broken = provide(MAIL, {
        useFactory: () => Promise.reject(new Error('refused')),
        scope: 'request',
      })
      const { container } = await start(t, { providers: [broken] })
      const nextTurn = setImmediate('too late')
      const running = container.runInScope((scope) => scope.resolve(MAIL)).catch(({ message }) => message)
      t.equal(await Promise.race([running, nextTurn]), 'refused')
    },
  )

  t.test(`${kind}: a singleton that is being made when closing begins is disposed`, async (t) => {
    const { open, opened } = gate()
    let disposals = 0
    @Injectable()
    class Slow {
      onInit = () => opened
      onDispose = () => disposals++
    }
    const { container, close } = await start(t, { disposeTimeout: 60_000 })
    const both = Promise.all([container.resolve(Slow), close()])
    for (let turn = 0; turn < 5; turn++) await setImmediate()
    open()
    await both
    t.equal(disposals, 1)
  })

  t.test(`${kind}: a start that fails half way disposes what has started`, async (t) => {
    const { events, Pool } = services()
    const broken = provide(token('MAIL'), { useFactory: () => Promise.reject(new Error('refused')) })
    await refuses(t, () => start(t, { providers: [Pool, broken] }), 'IRIS_INJECT_FAILED', /MAIL.*refused/)
    t.strictSame(events, ['init Pool', 'dispose Pool'])
  })

  t.test(`${kind}: mistakes stop the start`, async (t) => {
    const { Work } = services()
    const KEY = token('KEY')
    const needing = (key) => provide(KEY, { useFactory: (value) => value, inject: [key] })
    const giving = (useValue) => ({ providers: [provide(KEY, { useValue })] })
    const cases = [
      [{ providers: [needing(token('URL'))] }, 'IRIS_INJECT_MISSING'],
      [{ modules: [{ providers: [needing(KEY)] }] }, 'IRIS_INJECT_CYCLE'],
      [{ providers: [needing(Work)] }, 'IRIS_INJECT_SCOPE'],
      [{ modules: [giving(1), giving(2)] }, 'IRIS_PROVIDER'],
      [{ modules: [Promise.resolve({})] }, 'IRIS_OPTION_INVALID'],
      [{ modules: [undefined] }, 'IRIS_OPTION_INVALID'],
      [{ provider: [] }, 'IRIS_OPTION_UNKNOWN'],
      [{ overrides: giving(1).providers }, 'IRIS_OVERRIDE_UNUSED'],
    ]
    for (const [options, code] of cases) await refuses(t, () => start(t, options), code)
  })

  t.test(`${kind}: LOGGER and TOPICS can be overridden, with no warning`, async (t) => {
    const warnings = t.capture(process, 'emitWarning')
    const fake = {}
    const overrides = [LOGGER, TOPICS].map((key) => provide(key, { useValue: fake }))
    const { container } = await start(t, { overrides })
    t.equal(container.get(LOGGER), fake)
    t.equal(await container.runInScope((scope) => scope.get(TOPICS)), fake)
    t.strictSame(warnings(), [])
  })
}

t.test(
  "createContainer takes the modules' providers, and leaves their controllers and guards out",
  async (t) => {
    const warnings = t.capture(process, 'emitWarning')
    const [A, B, C] = ['A', 'B', 'C'].map(token)
    const all = (useValue, ...keys) => keys.map((key) => provide(key, { useValue }))
    @Controller('/', { inject: [token('MISSING')] })
    class Pages {}
    @Injectable()
    class Mailer {}
    const container = await createContainer({
      modules: [{ controllers: [Pages], use: Pages, prefix: '/a', providers: all('module', A, B, C) }],
      providers: all('own', B, C),
      overrides: all('override', C, Mailer),
    })
    t.teardown(container.close)
    t.strictSame(
      [A, B, C, Mailer].map((key) => container.get(key)),
      ['module', 'own', 'override', 'override'],
    )
    t.strictSame(warnings(), [])
  },
)

t.test('createContainer disposes its services when a check fails after their start', async (t) => {
  const { events, Pool } = services()
  const overrides = [provide(token('IDLE'), { useValue: 1 })]
  await refuses(t, () => createContainer({ providers: [Pool], overrides }), 'IRIS_OVERRIDE_UNUSED')
  await refuses(t, () => createContainer({ providers: [Pool], shared: { redis: {} } }), 'IRIS_OPTION_INVALID')
  t.strictSame(events.filter((event) => event === 'init Pool').length, events.length / 2)
  t.equal(events.at(-1), 'dispose Pool')
})

t.test('close disposes once, reports a failure, and ends the container', async (t) => {
  const { events, Pool } = services()
  const stuck = provide(token('STUCK'), { useValue: 1, dispose: () => Promise.reject(new Error('stuck')) })
  const container = await createContainer({ providers: [Pool, stuck] })
  await Promise.all([t.rejects(container.close(), /stuck/), t.rejects(container.close(), /stuck/)])
  t.strictSame(events, ['init Pool', 'dispose Pool'])
  await refuses(t, () => container.get(Pool), 'IRIS_INJECT_SCOPE', 'too late for Pool')
})

t.test('TOPICS works with no server, and closing ends a scope that subscribes', async (t) => {
  const container = await createContainer({ topics: { maxMessageSize: 100 }, disposeTimeout: 60_000 })
  const heard = gate()
  const listening = container.runInScope(async (scope) => {
    for await (const message of scope.get(TOPICS).subscribe('paid')) heard.open(message)
    return 'ended'
  })
  await container.get(TOPICS).publish('paid', { id: 7 })
  t.strictSame(await heard.opened, { id: 7 })
  await t.rejects(container.get(TOPICS).publish('paid', 'x'.repeat(100)))
  await container.close()
  t.equal(await listening, 'ended')
})

t.test('createContainer takes the options of a logger, a logger, or none', async (t) => {
  const { lines, logger } = collectLogs()
  const instance = bare(t, { logger }).log.child({ given: true })
  for (const each of [logger, instance, undefined]) {
    const container = await createContainer({ logger: each })
    await container.runInScope((scope) => scope.get(LOGGER).info('hello'))
    await container.close()
  }
  t.strictSame(
    lines.map(({ msg, given }) => [msg, given]),
    [
      ['hello', undefined],
      ['hello', true],
    ],
  )
  await refuses(t, () => createContainer({ logger: 'info' }), 'IRIS_OPTION_INVALID', 'logger')
})

t.test("LOGGER is the request's for what has request scope, and else the app's", async (t) => {
  @Injectable({ scope: 'transient', inject: [LOGGER] })
  class Helper {
    constructor(readonly log) {}
  }
  class Owner {
    constructor(
      readonly log,
      readonly helper: Helper,
    ) {}
  }
  @Injectable({ inject: [LOGGER, Helper] })
  class Single extends Owner {}
  @Injectable({ scope: 'request', inject: [LOGGER, Helper] })
  class Scoped extends Owner {}
  @Controller('/', { inject: [LOGGER] })
  class Pages {
    constructor(readonly log) {}
    Get(@Inject(LOGGER) argument, @Inject(Scoped) scoped, @Inject(REPLY) reply) {
      // This singleton is first made during the request.
      const single = app.container.get(Single, reply)
      const ofRequest = { argument, scoped: scoped.log, helper: scoped.helper.log }
      const ofApp = { controller: this.log, single: single.log, singlesHelper: single.helper.log }
      for (const [name, log] of Object.entries({ ...ofRequest, ...ofApp })) log.warn(name)
    }
  }
  const { lines, logger } = collectLogs('warn')
  const app = await appWith(t, iris, { controllers: [Pages] }, { logger })
  await app.inject('/')
  await app.inject('/')
  await app.container.runInScope((scope) => scope.get(Scoped).log.warn('job'))
  const loggedBy = (id) => lines.filter(({ reqId }) => reqId === id).map(({ msg }) => msg)
  for (const id of ['req-1', 'req-2']) t.strictSame(loggedBy(id), ['argument', 'scoped', 'helper'])
  t.strictSame([...new Set(loggedBy(undefined))], ['controller', 'single', 'singlesHelper', 'job'])
})
