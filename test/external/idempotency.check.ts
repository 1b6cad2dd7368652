import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import t from 'tap'
import { scratch, startProgram } from '../plugins/hosts/support.js'
import { until } from '../support/app.js'
import { redisCli, REDIS_SETUPS, startRedis, startRedisSentinel } from '../support/stores.js'

const PROGRAM = fileURLToPath(new URL('fixtures/payments.js', import.meta.url))

const times = (count, make) => Promise.all(Array.from({ length: count }, (_, index) => make(index)))

async function startPrograms(t, count, settings) {
  const gate = join(scratch(t), 'gate')
  const programs = await times(count, () => startProgram(t, { gate, ...settings }, [], PROGRAM))
  const urls = await times(count, async (at) => (await programs[at].seen('running')).url)
  async function post(at, key, query = '') {
    const response = await fetch(`${urls[at % count]}/${query}`, {
      method: 'POST',
      headers: { 'idempotency-key': key, authorization: 'Bearer ann' },
      body: 'Pay invoice 7',
    })
    return { status: response.status, body: await response.text() }
  }
  const runs = (key) => programs.flatMap(({ all }) => all('ran')).filter((run) => run.key === key).length
  return { programs, post, runs, open: () => writeFileSync(gate, '') }
}

const SETUPS = [
  ...REDIS_SETUPS.map(([kind, start]) => [
    kind,
    async (t) => ({ urls: (await start(t)).map(({ url }) => url) }),
  ]),
  ['Sentinel', async (t) => ({ sentinel: (await startRedisSentinel(t)).options })],
]

for (const [kind, start] of SETUPS) {
  t.test(`1,000 racing duplicates run once for each key: ${kind}`, async (t) => {
    const { post, runs } = await startPrograms(t, 3, await start(t))
    for (let round = 0; round < 5; round++) {
      const keyOf = (at) => `k${round}-${at % 10}`
      const answers = await times(200, (at) => post(at, keyOf(at)))
      const kept = await times(10, (at) => post(at + 1, keyOf(at)))
      t.strictSame(
        answers.filter(
          ({ status, body }, at) => status !== 409 && (status !== 201 || body !== kept[at % 10].body),
        ),
        [],
      )
      t.strictSame(await times(10, (at) => runs(keyOf(at))), Array(10).fill(1))
    }
    t.equal((await post(0, 'k0-0', '?other=1')).status, 422)
    t.same(
      [(await post(0, 'f', '?status=500')).status, (await post(1, 'f')).status],
      [500, 201],
      'a 5xx frees the key',
    )
  })
}

t.test('a lease lasts while the method runs, and ends with its process', async (t) => {
  const { url } = await startRedis(t)
  const { programs, post, runs, open } = await startPrograms(t, 2, { urls: [url], lease: 1 })
  const first = post(0, 'k', '?held=1').catch(() => 'lost')
  await until(() => runs('k') === 1)
  await sleep(2500)
  t.equal((await post(1, 'k', '?held=1')).status, 409)
  programs[0].child.kill('SIGKILL')
  t.equal(await first, 'lost')
  open()
  await until(async () => (await post(1, 'k', '?held=1')).status === 201)
  t.equal(runs('k'), 2)
})

t.test('with Redis down no write begins, and one that had begun is kept afterwards', async (t) => {
  const server = await startRedis(t)
  const { post, runs, open } = await startPrograms(t, 1, { urls: [server.url] })
  const first = post(0, 'begun', '?held=1')
  await until(() => runs('begun') === 1)
  await server.stop()
  t.same([(await post(0, 'new')).status, runs('new')], [503, 0])
  open()
  const answer = await first
  t.equal(answer.status, 201)
  await server.start()
  await until(async () => (await post(0, 'begun', '?held=1')).status === 201)
  t.same([await post(0, 'begun', '?held=1'), runs('begun')], [answer, 1])
})

t.test('a full Redis refuses new keys and keeps the others, and one that evicts is refused', async (t) => {
  const server = await startRedis(t)
  const { post, runs, open } = await startPrograms(t, 1, { urls: [server.url] })
  const first = post(0, 'begun', '?held=1')
  await until(() => runs('begun') === 1)
  await redisCli(server, 'config', 'set', 'maxmemory', '1')
  t.same([(await post(0, 'new')).status, runs('new')], [503, 0])
  open()
  t.same(await first, await post(0, 'begun', '?held=1'))

  await redisCli(server, 'config', 'set', 'maxmemory', '1gb')
  await redisCli(server, 'config', 'set', 'maxmemory-policy', 'volatile-lru')
  t.same([(await post(0, 'new')).status, runs('new')], [500, 0])
  t.match(await startProgram(t, { urls: [server.url] }, [], PROGRAM).errors, /Set the policy to noeviction/)
})

t.test('several workers need shared', async (t) => {
  t.match(await startProgram(t, { workers: 2 }, [], PROGRAM).errors, /Idempotency-Key would cover only one/)
})

t.test('a record of format 1 is still found and given', async (t) => {
  const { key, fields } = JSON.parse(
    readFileSync(new URL('fixtures/idempotency-record-1.json', import.meta.url), 'utf8'),
  )
  const server = await startRedis(t)
  await redisCli(server, 'hset', key, ...Object.entries(fields).flat())
  const { post, runs } = await startPrograms(t, 1, { urls: [server.url] })
  t.same(
    [await post(0, 'stored'), runs('stored')],
    [{ status: 201, body: JSON.parse(fields.answer).text }, 0],
  )
})
