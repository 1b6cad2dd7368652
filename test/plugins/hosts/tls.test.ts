import { createPrivateKey, generateKeyPairSync, X509Certificate } from 'node:crypto'
import { once } from 'node:events'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import t from 'tap'
import { rawRequest, refuses, until } from '../../support/app.ts'
import { selfSigned } from '../../support/certificates.ts'
import { connectHttp2, get, getHttp2, hostedApp, LOCAL, scratch, servedCertificate } from './support.ts'

const pair = selfSigned()
const ca = pair.cert
const locked = createPrivateKey(pair.key).export({
  type: 'pkcs8',
  format: 'pem',
  cipher: 'aes-128-cbc',
  passphrase: 'open',
})

t.test('serves HTTP/2 and HTTP/1.1, from contents or files', async (t) => {
  const [key, cert] = ['key.pem', 'cert.pem'].map((name) => join(scratch(t), name))
  writeFileSync(key, pair.key)
  writeFileSync(cert, `\uFEFF${pair.cert.replaceAll('\n', '\r\n')}`, 'utf16le')
  const { app } = await hostedApp(t)
  const forms = [
    pair,
    { key, cert: pathToFileURL(cert) },
    { key: locked, passphrase: 'open', cert: Buffer.from(ca) },
  ]
  const [old, ...addresses] = await app.run(
    ...[{ ...pair, http2: false }, ...forms].map((tls) => ({ addr: LOCAL, tls })),
  )
  for (const { url, tls } of addresses) {
    t.ok(tls)
    t.equal((await getHttp2(connectHttp2(t, url, ca))).body, 'hello https 2.0')
    t.equal((await get(url, { ca })).body, 'hello https 1.1')
  }
  t.equal((await get(old.url, { ca })).body, 'hello https 1.1')
  await t.rejects(getHttp2(connectHttp2(t, old.url, ca)))
})

t.test('a pair that cannot work stops the start, and no key is shown', async (t) => {
  const otherType = generateKeyPairSync('ed25519').privateKey.export({ type: 'pkcs8', format: 'pem' })
  const faults = [
    [{ key: join(scratch(t), 'absent.pem') }, /tls.key: .*absent.pem cannot be read \(ENOENT\)/],
    [
      { key: Buffer.from(pair.key).toString('base64') },
      /tls.key: it is neither PEM nor the path of a file.$/,
    ],
    [{ key: selfSigned().key }, 'is not the key of'],
    [{ key: otherType }, 'is not the key of'],
    [{ key: locked }, 'passphrase'],
    [{ key: ca }, 'no PEM private key'],
    [{ cert: pair.key }, 'no PEM certificate'],
    [{ cert: new X509Certificate(ca).raw }, 'binary'],
  ]
  for (const [fault, pattern] of faults) {
    const { app } = await hostedApp(t)
    await refuses(t, () => app.run({ addr: LOCAL, tls: { ...pair, ...fault } }), 'IRIS_TLS', pattern)
  }
})

t.test('renewed files are served without a restart, and half a renewal is not', async (t) => {
  const [key, cert] = ['key.pem', 'cert.pem'].map((name) => join(scratch(t), name))
  writeFileSync(key, pair.key)
  writeFileSync(cert, pair.cert)
  const errors = []
  const { app } = await hostedApp(t, { onError: (error) => errors.push(error) })
  const tls = { key, cert, reload: 5, options: { minVersion: 'TLSv1.3' as const } }
  const [{ port, url }] = await app.run({ addr: LOCAL, tls })
  const session = connectHttp2(t, url, ca)
  await getHttp2(session)

  const renewed = selfSigned('renewed.test')
  writeFileSync(cert, renewed.cert)
  await until(() => errors.length > 0)
  t.match(errors, [{ code: 'IRIS_TLS', message: 'The last certificate stays in use' }])
  t.equal((await servedCertificate(port)).subject, 'CN=localhost')

  writeFileSync(key, renewed.key)
  await until(async () => (await servedCertificate(port)).subject === 'CN=renewed.test')
  t.equal((await getHttp2(session)).body, 'hello https 2.0', 'open connections go on')
  await t.rejects(get(url, { ca: renewed.cert, maxVersion: 'TLSv1.2' }), 'the other options are kept')
  await app.close()
  t.equal(errors.length, 1)
})

t.test('redirects from HTTP to the same name, path and query', async (t) => {
  const { app } = await hostedApp(t)
  const [{ port, redirectUrl }, mapped] = await app.run(
    { addr: LOCAL, tls: { ...pair, redirect: LOCAL } },
    { addr: LOCAL, tls: { ...pair, redirect: LOCAL, redirectPort: 443 } },
  )
  const ask = (url, host, options = {}) => get(url, { headers: { host }, ...options })
  t.match(await ask(`${redirectUrl}/a%20b?c=d`, 'site.test:80'), {
    status: 301,
    headers: { location: `https://site.test:${port}/a%20b?c=d` },
  })
  t.match(await ask(mapped.redirectUrl, '[::1]:8080', { method: 'POST', path: '//other.test' }), {
    status: 308,
    headers: { location: 'https://[::1]//other.test' },
  })
  t.equal((await ask(redirectUrl, 'site.test@other.test')).status, 400)
  t.match(await rawRequest(redirectUrl, 'GET / HTTP/1.0\r\n\r\n'), /^HTTP\/1.1 400/)
})

t.test("Fastify's timeouts apply to HTTP/2", async (t) => {
  const [quiet] = await (
    await hostedApp(t, {}, { http2SessionTimeout: 20 })
  ).app.run({ addr: LOCAL, tls: pair })
  await once(connectHttp2(t, quiet.url, ca), 'close')

  const { app, held, release } = await hostedApp(t, {}, { requestTimeout: 50 })
  const [{ url }] = await app.run({ addr: LOCAL, tls: pair })
  const session = connectHttp2(t, url, ca)
  const slowAnswer = getHttp2(session, '/held')
  await held(1)
  const upload = session.request({
    ':path': '/',
    ':method': 'POST',
    'content-type': 'text/plain',
    'content-length': 9,
  })
  upload.resume().write('half')
  await new Promise((resolve) => upload.on('error', resolve).on('close', resolve))
  t.equal(upload.rstCode, 8)
  release()
  t.equal((await slowAnswer).body, 'released', 'a request that has arrived may take its time')
})
