import { once } from 'node:events'
import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:https'
import { join } from 'node:path'
import t from 'tap'
import { refuses, until } from '../../support/app.ts'
import { selfSigned } from '../../support/certificates.ts'
import { hostedApp, LOCAL, scratch } from './support.ts'

process.env.no_proxy = process.env.NO_PROXY = '*'

// Each test waits out the second before a retry.
// Runs alone: its tests run side by side.
t.jobs = 4

const ERROR = 'urn:ietf:params:acme:error:'

/** An authority on loopback that gets as far as a pending challenge. `script` has the first answers of a path. */
async function authority(t, script = {}) {
  const pair = selfSigned()
  const paths = []
  const server = createServer(pair, (request, response) => {
    paths.push(request.url)
    const answer = script[request.url]?.shift() ?? usual[request.url]
    if (answer === 'reset') return request.socket.destroy()
    const [status, body, headers] = answer
    response.writeHead(status, { 'replay-nonce': 'n', location: `${origin}/made`, ...headers })
    response.end(typeof body === 'object' ? JSON.stringify(body) : body)
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  t.teardown(() => server.close().closeAllConnections())
  const { port } = server.address()
  const origin = `https://127.0.0.1:${port}`
  const challenge = { type: 'http-01', token: 'token', status: 'pending', url: `${origin}/challenge` }
  const usual = {
    '/dir': [
      200,
      { newNonce: `${origin}/nonce`, newAccount: `${origin}/account`, newOrder: `${origin}/order` },
    ],
    '/nonce': [200],
    '/account': [201, {}],
    '/order': [201, { authorizations: [`${origin}/authorization`] }],
    '/authorization': [200, { identifier: { value: 'site.test' }, challenges: [challenge] }],
    '/challenge': [200, challenge],
  }
  const cacheDir = scratch(t)
  const autoTls = { domains: ['site.test'], cacheDir, directoryUrl: `${origin}/dir`, redirect: LOCAL }
  const { app } = await hostedApp(t)
  const run = (more = {}) =>
    app.run({ addr: LOCAL, autoTls: { ...autoTls, directoryCa: pair.cert, ...more } })
  const restart = async (more = {}) =>
    (await hostedApp(t)).app.run({ addr: LOCAL, autoTls: { ...autoTls, directoryCa: pair.cert, ...more } })
  const folder = join(cacheDir, 'v1', `127.0.0.1_${port}_dir`)
  const fileOf = (ending) =>
    join(
      folder,
      readdirSync(folder).find((name) => name.endsWith(ending)),
    )
  const count = (path) => paths.filter((each) => each === path).length
  return { app, run, restart, paths, count, folder, fileOf }
}

t.test('an authority that cannot be reached is reported with the reason', async (t) => {
  const untrusted = await authority(t)
  await refuses(t, () => untrusted.run({ directoryCa: undefined }), 'IRIS_ACME', /self.signed certificate/)
  const broken = await authority(t, { '/dir': ['reset', 'reset'] })
  await refuses(t, broken.run, 'IRIS_ACME', 'socket hang up')
})

t.test('a long Retry-After is reported at once, with the words of the authority', async (t) => {
  const limited = [429, { type: `${ERROR}rateLimited`, detail: 'too many orders' }, { 'retry-after': 3600 }]
  const { run, paths } = await authority(t, { '/order': [limited] })
  await refuses(t, run, 'IRIS_ACME', '429', 'too many orders', 'Retry-After: 3600')
  t.equal(paths.filter((path) => path === '/order').length, 1)
})

t.test('a refusal names its status, and each name that was refused', async (t) => {
  await refuses(t, (await authority(t, { '/order': [[403]] })).run, 'IRIS_ACME', '/order answered 403')
  const subproblems = [{ detail: 'forbidden by policy', identifier: { value: 'site.test' } }]
  const { run } = await authority(t, { '/order': [[400, { detail: 'see subproblems', subproblems }]] })
  await refuses(t, run, 'IRIS_ACME', 'see subproblems', 'site.test: forbidden by policy')
})

t.test('an order outlasts passing faults, and leaves no challenge when it is cut short', async (t) => {
  const { app, run, paths, folder } = await authority(t, {
    '/dir': ['reset'],
    '/account': [[400, { type: `${ERROR}badNonce` }]],
    '/order': [[503, 'busy', { 'retry-after': 1 }]],
  })
  const refused = refuses(t, run, 'IRIS_LISTEN', 'shut down before it listened')
  await until(() => paths.includes('/challenge'))
  const token = join(folder, 'challenges', 'token')
  t.ok(existsSync(token))
  await Promise.all([app.shutdown(), refused])
  t.notOk(existsSync(token))
})

const limitedFor = (after, status = 429, more = {}) => [
  status,
  { type: `${ERROR}rateLimited` },
  { 'retry-after': after, ...more },
]

t.test('with no certificate yet, later starts keep to Retry-After', async (t) => {
  const skewed = { date: 'Sat, 01 Jan 2000 00:00:00 GMT' }
  for (const [answer, seconds] of [
    [limitedFor(3600), 3600],
    [limitedFor('Sat, 01 Jan 2000 02:00:00 GMT', 403, skewed), 7200],
    [[503, 'maintenance', { 'retry-after': '9'.repeat(400) }], 7 * 86_400],
  ]) {
    const { restart, count, fileOf } = await authority(t, { '/order': [answer, [403]] })
    const before = Date.now()
    await refuses(t, restart, 'IRIS_ACME', `answered ${answer[0]}`)
    const begunAt = Number(readFileSync(fileOf('.retry-after'), 'utf8')) - seconds * 1000
    t.ok(before <= begunAt && begunAt <= Date.now())
    t.match(readFileSync(fileOf('.tries'), 'utf8'), /^1 \d+\n$/)
    rmSync(fileOf('.tries'))
    for (let start = 2; start <= 3; start++)
      await refuses(t, restart, 'IRIS_ACME', /Retry-After, so no order is placed before 2/)
    t.equal(count('/order'), 1)
    writeFileSync(fileOf('.retry-after'), `${before}\n`)
    await refuses(t, restart, 'IRIS_ACME', 'answered 403')
  }
})

t.test('with no certificate yet, later starts keep to the back-off', async (t) => {
  const { restart, count, fileOf } = await authority(t, { '/order': [[403], [403]] })
  await refuses(t, restart, 'IRIS_ACME', 'answered 403')
  await refuses(t, restart, 'IRIS_ACME', 'the last order failed', `delete ${fileOf('.tries')}`)
  writeFileSync(fileOf('.tries'), `30 ${Date.now() - 50 * 60_000}\n`)
  await refuses(t, restart, 'IRIS_ACME', 'the last 30 orders failed')
  t.equal(count('/order'), 1)
  writeFileSync(fileOf('.tries'), `30 ${Date.now() - 61 * 60_000}\n`)
  await refuses(t, restart, 'IRIS_ACME', 'answered 403')
})

t.test('a first name that fails validation may be tried once more at once', async (t) => {
  const invalid = [200, { status: 'invalid', error: { detail: 'no such name' } }]
  const { restart, count } = await authority(t, { '/challenge': Array(4).fill(invalid) })
  for (const text of ['no such name', 'no such name', 'the last 2 orders failed'])
    await refuses(t, restart, 'IRIS_ACME', text)
  t.equal(count('/order'), 2)
})

t.test('a rate limit during validation ends the order, with the link for help', async (t) => {
  const limited = limitedFor(3600, 429, {
    link: '<https://ca.test/dir>;rel="index", <https://ca.test/limits>;rel="help"',
  })
  for (const answers of [[limited], [[200, { status: 'pending' }], limited]]) {
    const expected = answers.length
    const { run, count } = await authority(t, { '/challenge': answers })
    await refuses(t, run, 'IRIS_ACME', 'Retry-After: 3600', 'see https://ca.test/limits')
    t.same([count('/challenge'), count('/authorization')], [expected, 1])
  }
})

t.test('a challenge is not polled during its Retry-After', async (t) => {
  const processing = [200, { status: 'processing' }, { 'retry-after': 30 }]
  const [slow, usual] = [await authority(t, { '/challenge': [processing] }), await authority(t)]
  const ends = [refuses(t, slow.run, 'IRIS_LISTEN')]
  await until(() => slow.count('/challenge') === 1)
  ends.push(refuses(t, usual.run, 'IRIS_LISTEN'))
  await until(() => usual.count('/challenge') === 3)
  t.equal(slow.count('/challenge'), 1)
  await Promise.all([slow.app.shutdown(), usual.app.shutdown(), ...ends])
})
