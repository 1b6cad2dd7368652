import hosts from 'fastify-iris/hosts'
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import t from 'tap'
import { appWith, refuses } from '../../support/app.ts'

t.test('serves on each host, and a taken port closes the others', async (t) => {
  const app = await appWith(t, hosts, { banner: false })
  app.get('/', () => 'hello')
  const addresses = await app.run('127.0.0.1:0', '127.0.0.1:0')
  for (const { url } of addresses) t.equal(await (await fetch(url)).text(), 'hello')
  const second = await appWith(t, hosts)
  const taken = `127.0.0.1:${addresses[0].port}`
  await refuses(t, () => second.run('127.0.0.1:0', taken), 'IRIS_LISTEN', taken, 'EADDRINUSE')
  t.notOk(second.server.listening)
  await refuses(t, () => second.run('nowhere'), 'IRIS_HOST', 'nowhere')
})

for (const signal of ['SIGINT', 'SIGTERM'] as const) {
  t.test(`closes on ${signal}`, async (t) => {
    const program = `import Fastify from 'fastify'; import hosts from 'fastify-iris/hosts'
      const app = Fastify(); await app.register(hosts); await app.run('127.0.0.1:0')`
    const child = spawn(process.execPath, ['--input-type=module', '-e', program], { env: {} })
    t.match(String(await once(child.stdout, 'data')), /^Listening on http:\/\/127.0.0.1:\d+\n$/)
    child.kill(signal)
    t.same(await once(child, 'exit'), [0, null])
  })
}
