import { Controller, Injectable, provide } from 'fastify-iris'
import mvc from 'fastify-iris/mvc'
import t from 'tap'
import { appWith } from '../../support/app.js'
import { refusesToStart } from '../../support/controllers.js'

@Injectable()
class Clock {}

const serviceOf = async (t, type, provider = type) =>
  (await appWith(t, mvc, { providers: [provider] })).container.get(type)

t.test(
  'with emitted types, a subclass names inject only if its constructor may pass its arguments on',
  async (t) => {
    @Injectable()
    class Base {
      constructor(readonly clock: Clock) {}
    }
    @Injectable()
    class Child extends Base {}
    @Injectable()
    class Grandchild extends Child {}
    @Injectable()
    class Own extends Base {
      constructor() {
        super('own')
      }
    }
    t.type((await serviceOf(t, Grandchild)).clock, Clock)
    t.equal((await serviceOf(t, Own)).clock, 'own')

    @Injectable()
    class Passing extends Base {
      constructor(...args: ConstructorParameters<typeof Base>) {
        super(...args)
      }
    }
    @Injectable()
    class Paged extends Base {
      constructor(readonly options: { page: number } = { page: 10 }) {
        super(new Clock())
      }
    }
    @Injectable()
    class Spreading extends Base {
      constructor(...args: unknown[]) {
        super(...args)
      }
    }
    class Undecorated extends Base {}
    for (const type of [Passing, Spreading, Paged, Undecorated])
      await refusesToStart(
        t,
        { providers: [type] },
        'IRIS_INJECT_UNKNOWN',
        type.name,
        '{ inject: [Clock] }',
        '{ inject: [] }',
      )
    t.type(
      (await serviceOf(t, Passing, provide(Passing, { useClass: Passing, inject: [Clock] }))).clock,
      Clock,
    )
    t.strictSame((await serviceOf(t, Paged, provide(Paged, { useClass: Paged, inject: [] }))).options, {
      page: 10,
    })
  },
)

// Called as a function, a decorator has no emitted types, as under esbuild.
t.test('without them, a subclass with no required argument names inject', async (t) => {
  class Repository {
    constructor(readonly clock) {}
  }
  Injectable({ inject: [Clock] })(Repository)
  const inheriting = () => class Inheriting extends Repository {}
  const paged = () =>
    class Paged extends Repository {
      constructor(readonly options = { page: 10 }) {
        super(new Clock())
      }
    }
  for (const type of [inheriting(), paged(), Injectable()(inheriting()), Injectable()(paged())])
    await refusesToStart(t, { providers: [type] }, 'IRIS_INJECT_UNKNOWN', type.name, '{ inject: [Clock] }')
  await refusesToStart(t, Controller()(paged()), 'IRIS_INJECT_UNKNOWN', 'Paged')
  t.type((await serviceOf(t, Injectable({ inject: [Clock] })(inheriting()))).clock, Clock)
  t.strictSame((await serviceOf(t, Injectable({ inject: [] })(paged()))).options, { page: 10 })
})

t.test('a parent that needs nothing leaves no doubt, and one whose argument has no key does', async (t) => {
  class Defaults {
    constructor(readonly size = 1) {}
  }
  t.equal((await serviceOf(t, class extends Defaults {})).size, 1)

  class Table {
    constructor(readonly table: string) {}
  }
  class Unnamed extends Table {}
  await refusesToStart(t, { providers: [Unnamed] }, 'IRIS_INJECT_UNKNOWN', 'Unnamed', '{ inject: [...] }')
})
