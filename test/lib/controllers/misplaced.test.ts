// Guards, interceptors and decorators in places where they would do nothing, or not what was meant.
import iris, {
  Around,
  combine,
  Controller,
  Injectable,
  provide,
  Res,
  Route,
  token,
  Use,
  Idempotent,
  Tool,
} from 'fastify-iris'
import t from 'tap'
import { appWith, collectLogs, refuses } from '../../support/app.js'
import { call, refusesToStart, serve } from '../../support/controllers.js'

@Injectable()
class Nobody {
  allow() {
    return false
  }
}

const pass = (_call, next) => next()
const Write = combine(Use(Nobody), Around(pass))

function controllerWith(...decorators) {
  class Notes {
    Get() {
      return 'notes'
    }
  }
  return Controller('/', { methods: { Get: decorators } })(Notes)
}

const moduleWith = (keys) => ({ modules: [{ controllers: [controllerWith()], ...keys }] })

t.test('a decorator in place of a guard or an interceptor stops the start', async (t) => {
  for (const decorator of [Write, Use(Nobody), Around(pass)]) {
    for (const options of [moduleWith({ use: decorator }), controllerWith(Use(decorator))])
      await refusesToStart(t, options, 'IRIS_DECORATOR', 'Notes.Get: a decorator was given as a guard')
    const everywhere = { controllers: [controllerWith()], around: decorator }
    for (const options of [moduleWith({ around: decorator }), controllerWith(Around(decorator)), everywhere])
      await refusesToStart(t, options, 'IRIS_DECORATOR', 'given as an interceptor')
    const app = await appWith(t, iris)
    await refuses(t, () => (app.group('/a', { use: decorator }, () => {}), app.ready()), 'IRIS_DECORATOR')
  }
})

t.test('combine refuses a maker of decorators that was not called', async (t) => {
  const Roles = (..._roles) => Write
  await refuses(t, () => controllerWith(combine(Roles)), 'IRIS_DECORATOR', 'so call it')
  await refuses(t, () => combine(Roles)(controllerWith()), 'IRIS_DECORATOR', 'so call it')
  const Foreign = () => () => {}
  await refuses(t, () => controllerWith(combine(Foreign)), 'IRIS_DECORATOR', 'Argument 1')
})

t.test('a maker of decorators that was not called stops the start', async (t) => {
  const Roles = (..._roles) => Write
  const notes = () =>
    class Notes {
      Get() {
        return 'notes'
      }
    }
  /** Applies decorators to a method, as the code emitted for `experimentalDecorators` does. */
  function experimental(...decorators) {
    const type = notes()
    const own = Object.getOwnPropertyDescriptor(type.prototype, 'Get')
    const descriptor = decorators.reduceRight((last, each) => each(type.prototype, 'Get', last) ?? last, own)
    Object.defineProperty(type.prototype, 'Get', descriptor)
    return Controller('/')(type)
  }
  function standard() {
    const type = notes()
    type.prototype.Get = Roles(type.prototype.Get, { kind: 'method', name: 'Get', metadata: {} })
    return Controller('/')(type)
  }
  for (const make of [
    () => experimental(Roles),
    () => experimental(Around(pass), Roles),
    () => experimental(Roles, Around(pass)),
    () => experimental(() => Use(Nobody)),
    standard,
    () => Roles(Controller('/')(notes())),
    () => Controller('/')(Roles(notes())),
    () => Write(Roles(notes())),
  ])
    await refuses(t, () => serve(t, make()), 'IRIS_DECORATOR', 'lacks its parentheses')
  t.match(await call(await serve(t, experimental(Roles('admin'))), '/'), [403])
})

t.test('a module whose guards would guard nothing stops the start', async (t) => {
  for (const [key, value] of Object.entries({ use: Nobody, around: pass })) {
    await refusesToStart(t, moduleWith({ [key]: undefined }), 'IRIS_OPTION_INVALID', `'${key}' is undefined`)
    const beside = { controllers: [controllerWith()], modules: [{ prefix: '/', [key]: value }] }
    await refusesToStart(t, beside, 'IRIS_OPTION_INVALID', "own 'controllers'")
    t.strictSame(await call(await serve(t, [], moduleWith({ [key]: [] })), '/'), [200, 'notes'])
  }
  await refusesToStart(t, { modules: [Promise.resolve({})] }, 'IRIS_OPTION_INVALID', 'a promise')
})

t.test('on a service, Around and Use stop the start', async (t) => {
  class Store {
    @Write
    save() {}
  }
  class Subclass extends Store {}
  for (const provider of [Store, Subclass, provide(token('STORE'), { useClass: Store })])
    await refusesToStart(t, { providers: [provider] }, 'IRIS_DECORATOR', /@Use does nothing on \w+\.save/)

  @Use(Nobody)
  class Mailer {}
  const MAILER = token('MAILER')
  const mailers = [
    Mailer,
    provide(MAILER, { useValue: new Mailer() }),
    provide(MAILER, { useFactory: () => new Mailer() }),
    provide(Mailer, { useClass: class Fake {} }),
  ]
  for (const provider of mailers)
    await refusesToStart(t, { providers: [provider] }, 'IRIS_DECORATOR', '@Use does nothing on Mailer')

  @Route({ onRequest: () => false })
  class Hooked {}
  await refusesToStart(t, { providers: [Hooked] }, 'IRIS_DECORATOR', '@Route does nothing on Hooked')

  @Around((_call, next) => next())
  class Timed {}
  await refusesToStart(t, { providers: [Timed] }, 'IRIS_DECORATOR', '@Around does nothing on Timed')

  class Payments {
    @Idempotent()
    charge() {}
  }
  await refusesToStart(
    t,
    { providers: [Payments] },
    'IRIS_DECORATOR',
    '@Idempotent does nothing on Payments.charge',
  )

  class Rooms {
    @Tool()
    book() {}
  }
  await refusesToStart(t, { providers: [Rooms] }, 'IRIS_DECORATOR', '@Tool does nothing on Rooms.book')
})

t.test("an interceptor's slip is a 500 whose log names it", async (t) => {
  const slips = [
    [async (_call, next) => void (await next()), 'returned nothing'],
    [(call, next) => ((result) => (call.statusOf(result), result))(next()), 'Await next()'],
    [(call, next) => ((call.args = ['clean']), next()), "'args'"],
  ]
  for (const [around, message] of slips) {
    const { lines, logger } = collectLogs('error')
    const app = await serve(t, [], moduleWith({ around }), { logger })
    t.equal((await call(app, '/'))[0], 500)
    t.match(lines, [{ err: { message } }])
  }
})

t.test('an interceptor may return nothing where there is nothing to send', async (t) => {
  @Controller('/')
  @Around(async (call, next) => ((result) => (call.statusOf(result), undefined))(await next()))
  class Notes {
    Post() {}

    Put(@Res() reply) {
      return reply.code(202).send()
    }
  }
  const app = await serve(t, Notes)
  t.strictSame([(await call(app, 'POST /'))[0], (await call(app, 'PUT /'))[0]], [204, 202])
})

t.test('an override that states no scope has that of what it replaces', async (t) => {
  @Injectable({ scope: 'request' })
  class Viewer {
    visits = 0
  }
  class Fake {
    visits = 10
  }
  const VIEWER = token('VIEWER')
  const providers = [{ provide: VIEWER, useFactory: () => new Viewer(), scope: 'request' }]
  for (const key of [Viewer, VIEWER]) {
    @Controller('/', { inject: [key] })
    class Visits {
      constructor(readonly viewer) {}

      Get() {
        return ++this.viewer.visits
      }
    }
    const table = [
      [{ useClass: Fake }, 11],
      [{ useFactory: () => new Fake() }, 11],
      [{ useClass: Fake, scope: 'singleton' }, 12],
      [{ useValue: new Fake() }, 12],
    ]
    for (const [recipe, second] of table) {
      const app = await serve(t, Visits, { providers, overrides: [{ provide: key, ...recipe }] })
      await call(app, '/')
      t.strictSame(await call(app, '/'), [200, second])
    }
  }
})
