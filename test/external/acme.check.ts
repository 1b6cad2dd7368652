import { readdirSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import {
  freePorts,
  get,
  hostedApp,
  LOCAL,
  scratch,
  servedCertificate,
  startProgram,
} from '../plugins/hosts/support.ts'
import { refuses, until } from '../support/app.ts'
import { selfSigned } from '../support/certificates.ts'
import { startDaemon } from '../support/daemon.ts'

process.env.no_proxy = process.env.NO_PROXY = '*'

/** Pebble, with a name server that leads every name to 127.0.0.1. */
async function startPebble(t, lifetimeSeconds = 86_400) {
  const folder = scratch(t)
  const [acme, management, dns, dnsManagement, httpPort, tlsPort] = await freePorts(6)
  const { key, cert } = selfSigned()
  const [privateKey, certificate, config] = ['key.pem', 'cert.pem', 'pebble.json'].map((name) =>
    join(folder, name),
  )
  writeFileSync(privateKey, key)
  writeFileSync(certificate, cert)
  const addresses = { listenAddress: `127.0.0.1:${acme}`, managementListenAddress: `127.0.0.1:${management}` }
  const pebble = {
    ...addresses,
    certificate,
    privateKey,
    httpPort,
    tlsPort,
    certificateValidityPeriod: lifetimeSeconds,
  }
  writeFileSync(config, JSON.stringify({ pebble }))

  const off = ['-http01=', '-https01=', '-tlsalpn01=', '-defaultIPv6=']
  const on = [`-dns01=127.0.0.1:${dns}`, `-management=127.0.0.1:${dnsManagement}`]
  await startDaemon(t, 'pebble-challtestsrv', [...off, ...on], /Starting management server/)
  const daemon = await startDaemon(
    t,
    'pebble',
    ['-config', config, '-dnsserver', `127.0.0.1:${dns}`],
    /ACME directory available/,
    {
      PEBBLE_VA_NOSLEEP: '1',
    },
  )
  let root
  await until(
    async () =>
      (root = await get(`https://127.0.0.1:${management}/roots/0`, { ca: cert }).catch(() => undefined)),
  )
  const autoTls = {
    domains: ['site.test', 'www.site.test'],
    email: 'admin@site.test',
    cacheDir: join(folder, 'cache'),
    directoryUrl: `https://127.0.0.1:${acme}/dir`,
    directoryCa: certificate,
    redirect: `127.0.0.1:${httpPort}`,
  }
  return {
    host: { addr: LOCAL, autoTls },
    ask: (url: string, servername = 'site.test') => get(url, { ca: root.body, servername }),
    orders: () => daemon.output.match(/Added order/g)?.length ?? 0,
    stop: daemon.stop,
  }
}

const serialAt = async (port: number) => (await servedCertificate(port)).serialNumber

t.test('a certificate is issued, kept privately, and served after a restart', async (t) => {
  const { host, ask, orders, stop } = await startPebble(t)
  const first = await hostedApp(t)
  const [{ url, port }] = await first.app.run(host)
  for (const name of host.autoTls.domains) t.equal((await ask(url, name)).body, 'hello https 1.1')
  const serial = await serialAt(port)
  await first.app.close()
  t.equal(orders(), 1)

  const { cacheDir } = host.autoTls
  const entries = ['', ...readdirSync(cacheDir, { recursive: true })].map((name) =>
    statSync(join(cacheDir, name)),
  )
  t.same(
    entries.filter(({ mode }) => mode & 0o077),
    [],
  )
  t.equal(entries.filter((entry) => entry.isFile()).length, 3, 'no challenge or draft is left')

  await stop()
  const [again] = await (await hostedApp(t)).app.run(host)
  t.equal(await serialAt(again.port), serial)
})

t.test(
  'a plain host answers the challenge in place of the redirect, and with neither the error says why',
  async (t) => {
    const { host, ask } = await startPebble(t)
    const secure = { ...host, autoTls: { ...host.autoTls, redirect: false as const } }
    await refuses(t, async () => (await hostedApp(t)).app.run(secure), 'IRIS_ACME', 'acme-challenge')
    const [{ url }, plain] = await (await hostedApp(t)).app.run(secure, host.autoTls.redirect)
    t.same([(await ask(url)).status, (await get(plain.url)).status], [200, 200])
  },
)

t.test('it is renewed before it expires, and stays when renewal fails', async (t) => {
  const { host, ask, stop } = await startPebble(t, 30)
  const errors = []
  const { app } = await hostedApp(t, { onError: (error) => errors.push(error) })
  const [{ url, port }] = await app.run(host)
  const first = await servedCertificate(port)
  await until(async () => (await serialAt(port)) !== first.serialNumber)
  const second = await servedCertificate(port)
  t.ok(Date.parse(second.validFrom) < Date.parse(first.validTo))
  t.same([(await ask(url)).status, errors], [200, []])

  await stop()
  await until(() => errors.length >= 2)
  t.match(errors[0], { code: 'IRIS_ACME', message: 'The last certificate stays in use' })
  t.equal(await serialAt(port), second.serialNumber)
})

t.test('many workers place one order, and one more to renew', async (t) => {
  const { host, orders } = await startPebble(t, 45)
  const program = startProgram(t, { hosts: [host], options: { workers: 3 } })
  const [{ port }] = (await program.seen('running')).addresses
  const first = await serialAt(port)
  t.equal(orders(), 1)
  const served = async () => new Set(await Promise.all(Array.from({ length: 12 }, () => serialAt(port))))
  await until(async () => (await serialAt(port)) !== first && !(await served()).has(first))
  t.same([(await served()).size, orders(), program.all('error')], [1, 2, []])
  program.child.kill('SIGTERM')
  t.same(await program.ended, [0, null])
})
