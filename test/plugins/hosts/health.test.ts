import iris, { Controller, Injectable, token } from 'fastify-iris'
import mvc from 'fastify-iris/mvc'
import routing from 'fastify-iris/routing'
import t from 'tap'
import { appWith, collectLogs, listen, refuses, until } from '../../support/app.ts'

async function probed(t, options = {}, hosts = {}) {
  const { lines, logger } = collectLogs()
  const all = { ...options, hosts: { readinessPath: '/ready', healthCache: 0, ...hosts } }
  const app = await appWith(t, iris, all, { logger })
  const logged = () => lines.map(({ msg }) => msg).filter((text) => /health check/.test(text))
  return { app, logged, probe: async () => (await app.inject('/ready')).statusCode }
}

const checking = (onHealthCheck) => ({ provide: token('Probe'), useValue: { onHealthCheck } })

t.test('a failing check makes a 503, and its error goes to the log only, once', async (t) => {
  let outcome: () => unknown = () => undefined
  @Injectable()
  class Database {
    onHealthCheck() {
      return outcome()
    }
  }
  const { app, probe, logged } = await probed(t, { providers: [Database] })
  await listen(app)
  t.equal(await probe(), 200)
  for (const failure of [
    () => Promise.reject(new Error('password hunter2')),
    () => Promise.reject(undefined),
    () => JSON.parse('{'),
    () => false,
    async () => false,
  ]) {
    outcome = failure
    t.match(await app.inject('/ready'), { statusCode: 503, body: /^\{"ready":false\}$/ })
  }
  outcome = () => null
  t.equal(await probe(), 200)
  t.strictSame(logged(), [
    'The health check of Database failed: password hunter2',
    'The health check of Database passes again',
  ])
})

t.test('a probe needs no credentials, and liveness does not depend on the checks', async (t) => {
  let isHealthy = true
  const options = {
    basicAuth: { users: { ann: 'secret' } },
    use: [() => false],
    providers: [checking(() => isHealthy)],
  }
  const { app, probe } = await probed(t, options, { livenessPath: '/live' })
  await listen(app.get('/other', () => 'secret').post('/ready', () => 'secret'))
  t.equal(await probe(), 200)
  t.equal((await app.inject({ method: 'HEAD', url: '/ready' })).statusCode, 200)
  isHealthy = false
  t.equal(await probe(), 503)
  t.has(await app.inject('/live'), { statusCode: 200, body: '{"live":true}' })
  for (const request of ['/other', '/ready/more', { method: 'POST', url: '/ready' }])
    t.equal((await app.inject(request)).statusCode, 401, JSON.stringify(request))
})

t.test('every singleton of the app counts, once', async (t) => {
  const runs = []
  let failing
  const service = (name) =>
    class {
      onHealthCheck() {
        runs.push(name)
        return failing !== name
      }
    }
  @Controller('/pages')
  class Pages extends service('controller') {
    Get() {
      return 'page'
    }
  }
  const Root = service('root')
  const { app, probe } = await probed(t, {
    controllers: [Pages],
    modules: [{ providers: [service('module')] }],
    providers: [
      Root,
      { provide: token('Alias'), useFactory: (root) => root, inject: [Root] },
      { provide: token('Made'), useFactory: async () => new (service('factory'))() },
      { provide: token('Given'), useValue: new (service('value'))() },
      { provide: token('Nothing'), useValue: null },
    ],
  })
  app.group('/group', async (group) => void (await group.register(mvc, { providers: [service('group')] })))
  const child = await appWith(t, iris, { providers: [service('child')] })
  child.mount('/inner', await appWith(t, mvc, { providers: [service('grandchild')] }))
  await listen(app.mount('/child', child))
  const names = ['child', 'controller', 'factory', 'grandchild', 'group', 'module', 'root', 'value']
  t.equal(await probe(), 200)
  t.strictSame(runs.sort(), names)
  for (failing of names) t.equal(await probe(), 503, failing)
})

t.test('a check that never ends is aborted, and does not keep the app from recovering', async (t) => {
  const signals = []
  const check = (signal) => signals.push(signal) > 1 || new Promise(() => undefined)
  const { app, probe, logged } = await probed(t, { providers: [checking(check)] }, { healthTimeout: 20 })
  await listen(app)
  t.same([await probe(), await probe()], [503, 200])
  t.same([signals[0].aborted, signals[1].aborted], [true, false])
  t.match(logged()[0], 'no answer within 20 ms')
})

t.test('probes share one run, and shutdown does not wait for the cache', async (t) => {
  const waiting = []
  const providers = [checking(() => new Promise((resolve) => waiting.push(resolve)))]
  const { app, probe } = await probed(t, { providers }, { healthTimeout: 600_000, healthCache: 600_000 })
  t.same([await probe(), waiting.length], [503, 0], 'no check runs before the app listens')
  await listen(app)
  const probes = Promise.all([probe(), probe(), probe()])
  await until(() => waiting.length > 0)
  waiting[0]()
  t.same([await probes, await probe(), waiting.length], [[200, 200, 200], 200, 1])
  const ended = app.shutdown({ delay: 200 })
  await until(() => !app.isReady)
  t.same((await app.inject('/ready')).json(), { ready: false })
  await ended
})

t.test('a check that would never run stops the start', async (t) => {
  for (const scope of ['request', 'transient'] as const) {
    @Injectable({ scope })
    class Unit {
      onHealthCheck() {}
    }
    await refuses(t, () => probed(t, { providers: [Unit] }), 'IRIS_INJECT_SCOPE', `Unit has ${scope} scope`)
  }
  await refuses(t, () => probed(t, {}, { healthTimeout: 0 }), 'IRIS_OPTION_INVALID', 'healthTimeout')
})

t.test('a mounted app is ready while the app around it is, by its own checks', async (t) => {
  for (const plugin of [iris, routing]) {
    let isWell = true
    const { app: child, probe } = await probed(t, { providers: [checking(() => isWell)] })
    const parent = (await appWith(t, plugin)).mount(
      '/outer',
      (await appWith(t, routing)).mount('/inner', child),
    )
    await parent.ready()
    t.equal(await probe(), 503)
    const url = `${await listen(parent)}/outer/inner/ready`
    t.same([(await fetch(url)).status, child.isReady], [200, true])
    isWell = false
    t.equal((await fetch(url)).status, 503)
    await parent.close()
    t.equal(child.isReady, false)
  }
})
