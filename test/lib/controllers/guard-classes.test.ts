import iris, { combine, Controller, HttpError, Injectable, REQUEST, status, token, Use } from 'fastify-iris'
import mvc from 'fastify-iris/mvc'
import routing from 'fastify-iris/routing'
import t from 'tap'
import { bare, refuses, until } from '../../support/app.js'
import { call, refusesToStart, serve } from '../../support/controllers.js'

const KEY = token<string>('KEY')
const providers = [{ provide: KEY, useValue: 'open' }]
const WITH_KEY = { headers: { key: 'open' } }

@Injectable({ inject: [KEY] })
class HasKey {
  static security = { key: { type: 'apiKey', in: 'header', name: 'key' } }
  constructor(private readonly key: string) {}
  allow(request) {
    return request.headers.key === this.key
  }
}

function pages(prefix: string, ...decorators) {
  class Pages {
    Get() {
      return 'page'
    }
  }
  return Controller(prefix, { methods: { Get: decorators } })(Pages)
}

t.test('only true passes', async (t) => {
  const verdicts = [
    [true, 200],
    ...[false, null, undefined, 1, 'true', {}, [true], () => true, new Response()].map((each) => [each, 403]),
    [status(401), 401],
    [new HttpError(402), 402],
    [new Response(null, { status: 429 }), 429],
  ]
  let allow
  @Injectable()
  class Judge {
    allow(_request, reply) {
      return allow(reply)
    }
  }
  const app = await serve(t, pages('/', Use(Judge)))
  for (const [verdict, code] of verdicts) {
    for (allow of [() => verdict, async () => verdict]) t.equal((await call(app, '/'))[0], code)
  }
  allow = () => Promise.reject(new Error('down'))
  t.equal((await call(app, '/'))[0], 500)
  allow = (reply) => reply.code(401).send('no')
  t.same(await call(app, '/'), [401, 'no'])
  allow = (reply) => reply.header('a', 'b')
  t.equal((await call(app, '/'))[0], 403)
})

t.test('a guard class serves a method, a class, beforeActivation, a module and a group', async (t) => {
  @Controller('/hand')
  class Hand {
    beforeActivation({ use }) {
      use(HasKey)
    }
    Get() {
      return 'page'
    }
  }
  const app = bare(t)
  await app.register(iris, {
    providers,
    openapi: { path: false },
    controllers: [pages('/method', Use(HasKey)), Use(HasKey)(pages('/class')), Hand, pages('/free')],
    modules: [{ prefix: '/module', use: HasKey, controllers: [pages('/')] }],
  })
  app.group('/group', { use: [HasKey] }, (group) => void group.get('/plain', () => 'page'))
  await app.ready()
  const { paths, components } = app.swagger()
  for (const path of ['/method', '/class', '/hand', '/module', '/group/plain']) {
    t.equal((await call(app, path))[0], 403, path)
    t.same(await call(app, path, WITH_KEY), [200, 'page'])
    t.same(app.listRoutes().find(({ template }) => template === path)!.guards, ['HasKey'])
    t.same(paths[path].get.security, [{ key: [] }])
  }
  t.same(await call(app, '/free'), [200, 'page'])
  t.equal(paths['/free'].get.security, undefined)
  t.same(components.securitySchemes, HasKey.security)
})

t.test('a guard of request scope shares its services with the method', async (t) => {
  let disposed = 0
  @Injectable({ scope: 'request', inject: [REQUEST] })
  class Caller {
    name
    constructor(readonly request) {}
    async onInit() {}
    onDispose() {
      disposed++
    }
  }
  @Injectable({ scope: 'request', inject: [Caller] })
  class Named {
    constructor(private readonly caller: Caller) {}
    allow() {
      return (this.caller.name = this.caller.request.query.name) !== undefined
    }
  }
  @Controller('/', { inject: [Caller] })
  @Use(Named)
  class Me {
    constructor(private readonly caller: Caller) {}
    Get() {
      return this.caller.name
    }
  }
  const app = await serve(t, Me)
  const answers = await Promise.all(['/?name=a', '/?name=b', '/'].map((url) => call(app, url)))
  t.match(answers, [[200, 'a'], [200, 'b'], [403]])
  await until(() => disposed === 3)
})

t.test("a group's guard gets the providers of the group's own mvc", async (t) => {
  const app = bare(t)
  await app.register(routing)
  app.group(
    '/in',
    { use: HasKey },
    (group) => void group.register(mvc, { providers, controllers: [pages('/')] }),
  )
  t.equal((await call(app, '/in'))[0], 403)
  t.same(await call(app, '/in', WITH_KEY), [200, 'page'])
})

t.test('a guard class works with isolate', async (t) => {
  const app = bare(t)
  await app.register(iris, {
    isolate: true,
    providers,
    modules: [{ use: HasKey, controllers: [pages('/in')] }],
  })
  app.get('/own', () => 'own')
  t.equal((await call(app, '/in'))[0], 403)
  t.same(await call(app, '/in', WITH_KEY), [200, 'page'])
  t.same(await call(app, '/own'), [200, 'own'])
})

t.test('two guards may not describe one security scheme differently', async (t) => {
  @Injectable()
  class HasCookie {
    static security = { key: { type: 'apiKey', in: 'cookie', name: 'key' } }
    allow() {}
  }
  const controllers = [pages('/a', Use(HasKey)), pages('/b', Use(HasCookie))]
  const start = () =>
    bare(t)
      .register(iris, { providers, controllers, openapi: { path: false } })
      .ready()
  await refuses(t, start, 'IRIS_OPENAPI', "scheme 'key'")
})

t.test('mistakes stop the start', async (t) => {
  @Injectable()
  class Mute {}
  @Injectable({ scope: 'request' })
  class MutePerRequest {}
  @Injectable()
  class Vague {
    static security = { type: 'http', scheme: 'bearer' }
    allow() {}
  }
  await refusesToStart(t, pages('/', Use(HasKey)), 'IRIS_INJECT_MISSING', 'Pages.Get -> HasKey -> KEY')
  await refusesToStart(
    t,
    pages('/', Use(Mute)),
    'IRIS_GUARD',
    'Pages.Get: the guard Mute needs a method allow',
  )
  await refusesToStart(t, pages('/', Use(MutePerRequest)), 'IRIS_GUARD', 'MutePerRequest')
  await refusesToStart(t, pages('/', Use(Vague)), 'IRIS_GUARD', 'Vague.security')
  t.throws(() => pages('/', Mute), { code: 'IRIS_CONTROLLER' })
  for (const wrong of [HasKey, Mute, undefined, (_request) => true, async (_request, _reply) => true])
    t.throws(() => pages('/', combine(wrong)), { code: 'IRIS_DECORATOR' })

  for (const [plugin, code] of [
    [routing, 'IRIS_PLUGIN_ORDER'],
    [mvc, 'IRIS_INJECT_MISSING'],
  ]) {
    const start = async () => {
      const app = bare(t)
      await app.register(plugin)
      await app.group('/in', { use: HasKey }, () => {}).ready()
    }
    await refuses(t, start, code, "group('/in')", 'HasKey')
  }
})

t.test('security schemes that lack static stop the start, or fail each request', async (t) => {
  for (const scope of ['singleton', 'request'] as const) {
    @Injectable({ scope })
    class Forgetful {
      security = HasKey.security
      allow() {
        return true
      }
    }
    @Injectable({ scope })
    class Unrelated {
      security = { realm: 'notes' }
      allow() {
        return true
      }
    }
    t.equal((await call(await serve(t, pages('/a', Use(Unrelated))), '/a'))[0], 200)
    const forgetful = pages('/a', Use(Forgetful))
    if (scope === 'singleton')
      await refusesToStart(t, forgetful, 'IRIS_GUARD', 'Forgetful.security is not static')
    else {
      const app = await serve(t, forgetful)
      for (const attempt of ['first', 'second']) t.equal((await call(app, '/a'))[0], 500, attempt)
    }
  }
})
