import hooks from 'fastify-iris/hooks'
import t from 'tap'
import { appWith, bare, listen } from '../../support/app.ts'

t.test('onListen fires before app.listen resolves, with only the hooks plugin', async (t) => {
  const app = await appWith(t, hooks)
  const seen = []
  app.hooks.onListen(async (address) => seen.push(address, (await fetch(address.url)).status))
  const url = await listen(app)
  t.strictSame(seen, [{ host: '127.0.0.1', port: Number(new URL(url).port), tls: false, url }, 404])
})

t.test('an onListen handler that throws fails the start and closes the app', async (t) => {
  const starts = {
    promise: listen,
    callback: (app) =>
      new Promise((resolve, reject) => app.listen({ port: 0 }, (e) => (e ? reject(e) : resolve(0)))),
  }
  for (const [style, start] of Object.entries(starts)) {
    const app = bare(t)
    let closed = false
    // Not awaited: listen is called before the plugin loads.
    app.register(hooks).after(() => {
      app.hooks.onListen(() => Promise.reject(new Error('no registry')))
      app.addHook('onClose', async () => void (closed = true))
    })
    await t.rejects(start(app), { message: 'no registry' }, style)
    t.same([closed, app.server.listening], [true, false])
  }
})

t.test('app.listen can be tried again after a taken port, and onListen fires once', async (t) => {
  const port = Number(new URL(await listen(bare(t))).port)
  const app = await appWith(t, hooks)
  const seen = []
  app.hooks.onListen(({ url }) => seen.push(url))
  await t.rejects(app.listen({ port, host: '127.0.0.1' }), { code: 'EADDRINUSE' })
  const url = await listen(app)
  t.same(seen, [url])
})

t.test('the shutdown hooks surround app.close, once, and one that throws stops nothing', async (t) => {
  const app = bare(t)
  const steps = []
  app.addHook('onClose', async () => void steps.push('onClose'))
  await app.register(hooks)
  const child = await appWith(t, hooks)
  child.hooks.onPreShutdown(() => steps.push('child pre')).onPostShutdown(() => steps.push('child post'))
  app.mount('/child', child)
  app.hooks.onPreShutdown(
    () => Promise.reject(new Error('ignored')),
    async () => steps.push(`pre ${(await fetch(url)).status}`),
  )
  app.hooks.onPostShutdown((error) => steps.push(`post ${error}`))
  const url = await listen(app)
  await Promise.all([app.close(), new Promise((resolve) => app.close(() => resolve(0)))])
  t.same(steps, ['pre 404', 'child pre', 'child post', 'onClose', 'post undefined'])
})

t.test('a failing onClose hook rejects app.close and reaches onPostShutdown', async (t) => {
  const app = await appWith(t, hooks)
  let given
  app.addHook('onClose', () => Promise.reject(new Error('stuck')))
  app.hooks.onPostShutdown((error) => (given = error))
  await t.rejects(app.close(), { message: 'stuck' })
  t.equal(given.message, 'stuck')
})
