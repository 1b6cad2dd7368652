import { once } from 'node:events'
import {
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  statSync,
  utimesSync,
  writeFileSync,
} from 'node:fs'
import { createServer as createPlainServer } from 'node:http'
import { createServer } from 'node:https'
import { join } from 'node:path'
import t from 'tap'
import { refuses, until } from '../../support/app.ts'
import { selfSigned } from '../../support/certificates.ts'
import { get, hostedApp, LOCAL, scratch, servedCertificate } from './support.ts'

// Orders that succeed are in test/external/acme.check.ts.
process.env.no_proxy = process.env.NO_PROXY = '*'

const FIXTURE = new URL('fixtures/cache-v1/', import.meta.url)
const STEM = readdirSync(FIXTURE)
  .find((name) => name.endsWith('.tries'))
  .replace('.tries', '')
const DAY = 86_400_000

/** An authority on loopback that refuses everything, or never answers. */
async function authority(t, { isSilent = false } = {}) {
  const pair = selfSigned()
  const requests = []
  const server = createServer(pair, (request, response) => {
    requests.push(request)
    if (!isSilent) response.writeHead(403).end()
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  t.teardown(() => server.close().closeAllConnections())
  const { port } = server.address()
  const cacheDir = scratch(t)
  const autoTls = {
    domains: ['WWW.site.test', 'site.test.'],
    cacheDir,
    directoryUrl: `https://127.0.0.1:${port}/dir`,
    directoryCa: pair.cert,
    redirect: LOCAL,
  }
  const folder = join(cacheDir, 'v1', `127.0.0.1_${port}_dir`)
  function store(name: string, text: string) {
    mkdirSync(join(folder, name, '..'), { recursive: true })
    writeFileSync(join(folder, name), text)
  }
  return { requests, host: { addr: LOCAL, autoTls }, folder, store }
}

function aged(days: number) {
  const { key, cert } = selfSigned('aged.test', {
    from: Date.now() - days * DAY,
    to: Date.now() + (90 - days) * DAY,
  })
  return key + cert
}

t.test('a cache of format 1 is served, with no order', async (t) => {
  const { requests, host, folder } = await authority(t)
  cpSync(FIXTURE, folder, { recursive: true })
  const { app } = await hostedApp(t)
  const [{ port, redirectUrl }] = await app.run(host)
  t.equal((await servedCertificate(port)).subject, 'CN=site.test')
  t.equal((await get(redirectUrl)).headers.location, `https://127.0.0.1:${port}/`)
  await app.close()
  t.same(requests, [])
})

t.test('challenges are answered from the cache, by the redirect and by every host', async (t) => {
  const { host, store } = await authority(t)
  store(`${STEM}.pem`, aged(1))
  store('challenges/a-B_1', 'a-B_1.thumbprint')
  const mine = { server: createPlainServer(), addr: LOCAL }
  const [plain, own, { redirectUrl }] = await (await hostedApp(t)).app.run(LOCAL, mine, host)
  for (const url of [plain.url, own.url, redirectUrl]) {
    const ask = (token) => get(url, { path: `/.well-known/acme-challenge/${token}` })
    t.match(await ask('a-B_1'), { status: 200, body: 'a-B_1.thumbprint' })
    t.equal((await ask('unknown')).status, 404)
    t.notMatch((await ask(`../${STEM}.pem`)).body, 'BEGIN')
  }
})

t.test("a token that is not in the cache reaches the app's own route", async (t) => {
  const { host, store } = await authority(t)
  store(`${STEM}.pem`, aged(1))
  const { app } = await hostedApp(t)
  app.get('/.well-known/acme-challenge/:token', async () => 'mine')
  for (const { url } of await app.run(LOCAL, { server: createPlainServer(), addr: LOCAL }, host)) {
    const { body } = await get(`${url}/.well-known/acme-challenge/other`, { rejectUnauthorized: false })
    t.equal(body, 'mine')
  }
})

t.test('with no certificate, a failed order stops the start', async (t) => {
  const { host, folder, store } = await authority(t)
  const errors = []
  store(`${STEM}.pem`, 'half a fi')
  // As a process that was killed would leave it.
  mkdirSync(join(folder, 'lock'))
  utimesSync(join(folder, 'lock'), 1, 1)
  const { app } = await hostedApp(t, { onError: ({ message }) => errors.push(message) })
  await refuses(
    t,
    () => app.run(host),
    'IRIS_ACME',
    'www.site.test, site.test',
    host.autoTls.directoryUrl,
    '403',
  )
  t.match(errors, [`${STEM}.pem`])
  t.equal(statSync(join(folder, 'account.pem')).mode & 0o777, 0o600)
  t.same(readdirSync(folder).sort(), ['account.pem', `${STEM}.pem`, `${STEM}.tries`])
})

t.test('a failed renewal keeps the old certificate, and a restart keeps the back-off', async (t) => {
  const { requests, host, folder, store } = await authority(t)
  store(`${STEM}.pem`, aged(61))
  const errors = []
  const first = await hostedApp(t, { onError: (error) => errors.push(error) })
  const [{ port }] = await first.app.run(host)
  await until(() => errors.length > 0)
  t.match(errors, [{ code: 'IRIS_ACME', message: 'The last certificate stays in use' }])
  t.equal((await servedCertificate(port)).subject, 'CN=aged.test')
  await first.app.close()

  const tries = readFileSync(join(folder, `${STEM}.tries`), 'utf8')
  t.match(tries, /^1 \d+\n$/)
  const second = await hostedApp(t)
  await servedCertificate((await second.app.run(host))[0].port)
  await second.app.close()
  t.same([requests.length, readFileSync(join(folder, `${STEM}.tries`), 'utf8')], [1, tries])
})

t.test('a shutdown ends an order at once, with its connection and its lock', async (t) => {
  const { requests, host, folder } = await authority(t, { isSilent: true })
  const { app } = await hostedApp(t)
  const refused = refuses(t, () => app.run(host), 'IRIS_LISTEN', 'shut down before it listened')
  await until(() => requests.length > 0)
  // The connection may end with a reset, on which `once` would reject.
  const closed = new Promise((resolve) => requests[0].socket.on('close', resolve))
  await Promise.all([app.shutdown(), refused, closed])
  t.notOk(existsSync(join(folder, 'lock')))
})

t.test('names that cannot be ordered are refused', async (t) => {
  const { host, requests } = await authority(t)
  for (const name of [
    '*.site.test',
    'https://site.test',
    'site.test:443',
    'site.test/a',
    '127.0.0.1',
    '',
    'a b',
  ]) {
    const { app } = await hostedApp(t)
    await refuses(
      t,
      () => app.run({ ...host, autoTls: { ...host.autoTls, domains: [name] } }),
      'IRIS_HOST',
      `'${name}'`,
    )
  }
  t.same(requests, [])
})
