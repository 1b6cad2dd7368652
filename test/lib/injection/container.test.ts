import { Controller, Inject, Injectable, REQUEST, token } from 'fastify-iris'
import mvc from 'fastify-iris/mvc'
import { EventEmitter } from 'node:events'
import t from 'tap'
import { appWith, bare, refuses } from '../../support/app.js'
import { call, refusesToStart, serve } from '../../support/controllers.js'

const withProviders = (t, ...providers) => appWith(t, mvc, { providers })

abstract class Store {}
const NAME = token('NAME')

t.test('each way of naming a dependency', async (t) => {
  @Injectable()
  class Clock extends EventEmitter {}
  @Injectable()
  class MemoryStore extends Store {}
  @Injectable()
  class Service {
    @Inject(Clock) field
    constructor(
      readonly store: Store,
      @Inject(NAME) readonly name: string,
      readonly retries = 3,
    ) {}
  }
  @Injectable()
  class Derived extends Service {}
  @Injectable()
  class Fixed extends Service {
    constructor() {
      super('own', 'own')
    }
  }
  class Listed {
    constructor(readonly clock) {}
  }
  Injectable({ inject: [Clock] })(Listed)

  const { container } = await withProviders(
    t,
    { provide: Store, useClass: MemoryStore },
    { provide: NAME, useValue: '' },
    Derived,
    Fixed,
  )
  for (const type of [Service, Derived]) {
    const { store, name, retries, field } = container.get(type)
    t.equal(store, container.get(Store))
    t.equal(field, container.get(Clock))
    t.strictSame([name, retries], ['', 3])
  }
  t.equal(container.get(Fixed).store, 'own')
  t.equal(container.get(Listed).clock, container.get(Clock))
})

t.test('the last provider wins, and each app has its own singletons', async (t) => {
  @Injectable()
  class Real {
    constructor() {
      t.fail('a replaced class is never made')
    }
  }
  @Injectable()
  class Shared {}
  const [a, b] = [await withProviders(t, Real, { provide: Real, useValue: 'fake' }), await withProviders(t)]
  t.equal(a.container.get(Real), 'fake')
  t.equal(a.container.get(Shared), a.container.get(Shared))
  t.not(a.container.get(Shared), b.container.get(Shared))
})

t.test("a group's providers serve that group, and what does not depend on them is shared", async (t) => {
  @Injectable()
  class Shared {}
  @Injectable()
  class Greeter {
    constructor(
      @Inject(NAME) readonly name,
      readonly shared: Shared,
    ) {}
  }
  const seen = new Set()
  @Controller()
  class Hello {
    constructor(readonly greeter: Greeter) {}
    Get() {
      seen.add(this.greeter.shared)
      return this.greeter.name
    }
  }
  const app = await appWith(t, mvc, {
    controllers: [Hello],
    providers: [{ provide: NAME, useValue: 'root' }],
  })
  app.group('/a', (group) =>
    group.register(mvc, { controllers: [Hello], providers: [{ provide: NAME, useValue: 'a' }] }),
  )
  app.group('/b', (group) => group.register(mvc, { controllers: [Hello] }))
  t.strictSame(
    [await call(app, '/'), await call(app, '/a'), await call(app, '/b')],
    [
      [200, 'root'],
      [200, 'a'],
      [200, 'root'],
    ],
  )
  t.equal(seen.size, 1)
})

t.test('a provider cannot replace one that is in use', async (t) => {
  const app = await withProviders(t, { provide: NAME, useValue: 1 })
  await refuses(
    t,
    () => app.register(mvc, { providers: [{ provide: NAME, useValue: 2 }] }),
    'IRIS_PLUGIN_ORDER',
    'NAME',
  )
})

t.test('async factories and onInit run in dependency order, and disposal in reverse', async (t) => {
  const order = []
  const [POOL, ALIAS] = [token('POOL'), token('ALIAS')]
  const tick = () => new Promise((resolve) => setImmediate(resolve))
  @Injectable()
  class Repository {
    constructor(@Inject(POOL) readonly pool) {}
    async onInit() {
      await tick()
      order.push(`init repository with ${this.pool.url}`)
    }
    async onDispose() {
      await tick()
      order.push('dispose repository')
    }
  }
  @Controller()
  class Top {
    constructor(readonly repository: Repository) {}
    onInit() {
      order.push('init controller')
    }
    onDispose() {
      throw new Error('cannot dispose')
    }
    Get() {}
  }
  const app = bare(t)
  app.addHook('onClose', async () => void order.push('an earlier plugin closes'))
  await app.register(mvc, {
    controllers: [Top],
    providers: [
      { provide: ALIAS, inject: [Repository], useFactory: (repository) => repository },
      {
        provide: POOL,
        inject: [NAME],
        useFactory: async (url) => (await tick(), { url }),
        dispose: () => order.push('dispose pool'),
      },
      { provide: NAME, useValue: 'db' },
      {
        provide: token('not ours'),
        useValue: { onInit: () => t.fail('init'), onDispose: () => t.fail('dispose') },
      },
    ],
  })
  t.strictSame(order.splice(0), ['init repository with db', 'init controller'])
  await t.rejects(app.close(), { message: 'cannot dispose' })
  t.strictSame(order, ['dispose repository', 'dispose pool', 'an earlier plugin closes'])
})

t.test('a service that fails to start is named, and those before it are disposed', async (t) => {
  let disposed = 0
  @Injectable()
  class First {
    onDispose() {
      disposed++
    }
  }
  @Injectable()
  class Second {
    constructor(_first: First) {}
    async onInit() {
      throw new Error('no route to host')
    }
  }
  await refusesToStart(
    t,
    { providers: [Second] },
    'IRIS_INJECT_FAILED',
    'Second could not be created: no route to host',
  )
  t.equal(disposed, 1)
})

t.test('a transient is new for each place that asks', async (t) => {
  @Injectable({ scope: 'transient' })
  class Each {}
  @Controller()
  class Holder {
    constructor(
      readonly a: Each,
      readonly b: Each,
    ) {}
    seen = new Set()
    Get(@Inject(Each) c) {
      return this.seen.add(this.a).add(this.b).add(c).size
    }
  }
  const app = await serve(t, Holder)
  t.strictSame(
    [await call(app, '/'), await call(app, '/')],
    [
      [200, 3],
      [200, 4],
    ],
  )
})

t.test('get and resolve', async (t) => {
  let tries = 0
  @Injectable()
  class Late {
    async onInit() {
      if (++tries === 1) throw new Error('not yet')
    }
  }
  const { container } = await withProviders(t)
  await refuses(t, () => container.resolve(Late), 'IRIS_INJECT_FAILED')
  t.throws(() => container.get(Late), { code: 'IRIS_INJECT_ASYNC' })
  t.equal(await container.resolve(Late), container.get(Late))
  t.equal(tries, 2)
  t.throws(() => container.get(REQUEST), { code: 'IRIS_INJECT_SCOPE' })
  t.throws(() => container.get('Late'), { code: 'IRIS_INJECT_UNKNOWN' })
})

t.test('a graph that cannot work stops the start, with its chain', async (t) => {
  const [A, B] = [token('A'), token('B')]
  const needs = (provide, key, scope?) => ({ provide, inject: [key], useFactory: () => ({}), scope })
  @Injectable()
  class Service {
    constructor(_store: Store) {}
  }
  @Controller()
  class Top {
    Get(@Inject(Service) _service) {}
  }
  await refusesToStart(t, Top, 'IRIS_INJECT_MISSING', 'Top.Get -> Service -> Store', '@Injectable()')

  interface Mailer {
    send(): void
  }
  @Injectable()
  class Vague {
    constructor(_service: Top, _mailer: Mailer) {}
  }
  class Undecorated {
    constructor(_mailer) {}
  }
  const table = [
    [[Vague], 'IRIS_INJECT_UNKNOWN', 'argument 2 of Vague'],
    [[Undecorated], 'IRIS_INJECT_UNKNOWN', '@Injectable({ inject: [...] })'],
    [[class extends Undecorated {}], 'IRIS_INJECT_UNKNOWN', 'arguments of Undecorated'],
    [[{ provide: A, useFactory: (_b) => 1 }], 'IRIS_INJECT_UNKNOWN', "'inject' list"],
    [[needs(A, B), needs(B, A)], 'IRIS_INJECT_CYCLE', 'A -> B -> A'],
    [[needs(A, B), needs(B, REQUEST, 'transient')], 'IRIS_INJECT_SCOPE', 'A -> B -> REQUEST'],
    [[needs(A, B), { provide: B, scope: 'request', useFactory: () => 1 }], 'IRIS_INJECT_SCOPE', 'A -> B'],
    [[needs(A, B, 'request')], 'IRIS_INJECT_MISSING', 'A -> B'],
    [[undefined], 'IRIS_PROVIDER', 'providers[0]'],
    [[{ provide: A }], 'IRIS_PROVIDER', 'exactly one'],
    [[{ provide: A, useValue: undefined }], 'IRIS_PROVIDER', 'not undefined'],
    [[{ provide: A, useValue: 1, scope: 'request' }], 'IRIS_PROVIDER', 'no effect'],
    [[{ provide: A, useFactory: async () => {} }], 'IRIS_PROVIDER', 'returned undefined'],
    [[{ provide: REQUEST, useValue: 1 }], 'IRIS_PROVIDER', 'REQUEST'],
    [[{ provide: 'A', useValue: 1 }], 'IRIS_OPTION_INVALID', 'a class or a token'],
    [[{ provide: A, value: 1 }], 'IRIS_OPTION_UNKNOWN', "'value'"],
  ]
  for (const [providers, code, text] of table) await refusesToStart(t, { providers }, code, text)
})
