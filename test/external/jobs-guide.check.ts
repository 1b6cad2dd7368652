import { createNodeRedisClient, Queue } from 'bullmq'
import iris from 'fastify-iris'
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdir, mkdtemp, rm, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { createClient } from 'redis'
import t from 'tap'
import ts from 'typescript'
import { appWith, until } from '../support/app.js'
import { samplesOf } from '../support/docs.js'
import { plainEnv, ROOT, run, withoutTap } from '../support/run.js'
import { startRedis } from '../support/stores.js'

// Inside the checkout, where the packages resolve.
await mkdir(join(ROOT, 'test/support/build'), { recursive: true })
const cwd = await mkdtemp(join(ROOT, 'test/support/build/jobs-'))
t.teardown(() => rm(cwd, { recursive: true }))
for (const { code } of samplesOf('docs/guides/jobs.md')) {
  const everySecond = code.replace("'0 9 * * *'", "'* * * * * *'")
  const program = ts.transpile(everySecond, { target: ts.ScriptTarget.ES2022, experimentalDecorators: true })
  await writeFile(join(cwd, `${/^\/\/ (\w+)/.exec(code)![1]}.js`), program)
}

/** An app and a queue on a Redis of their own, which the samples find through .env. */
async function setUp(t) {
  const server = await startRedis(t)
  await writeFile(join(cwd, '.env'), `REDIS_URL=${server.url}\n`)
  const redis = await createClient({ url: server.url }).on('error', String).connect()
  t.teardown(() => redis.destroy())
  const app = await appWith(t, iris, { shared: { redis } })
  await app.ready()
  const queue = new Queue('reminders', { connection: createNodeRedisClient(redis) }).on('error', String)
  t.teardown(() => queue.close())
  return { server, app, queue }
}

function startWorker(t) {
  const child = spawn(...withoutTap('node', ['worker.js']), {
    cwd,
    env: plainEnv(),
    stdio: ['ignore', 'pipe', 'inherit'],
  })
  t.teardown(() => void child.kill('SIGKILL'))
  const lines = []
  createInterface(child.stdout).on('line', (line) => lines.push(JSON.parse(line)))
  const closed = once(child, 'close')
  return { lines, stop: () => (child.kill('SIGTERM'), closed) }
}

const remindedIn = (...workers) =>
  workers.flatMap(({ lines }) => lines.filter(({ msg }) => msg === 'Reminded').map(({ tenant }) => tenant))

t.test("the script reaches the app's subscribers, and ends by itself, also after a failure", async (t) => {
  const { app } = await setUp(t)
  const heard = app.topics.subscribe('reminders:globex').next()
  t.match(await run('node', ['remind.js', 'globex'], { cwd }), { code: 0, stdout: '"tenant":"globex"' })
  t.strictSame((await heard).value, { text: 'An invoice is due' })
  t.match(await run('node', ['remind.js'], { cwd }), { code: 1, stderr: 'There is no tenant' })
})

t.test('jobs that run together each have their own scope, and a failed one is tried again', async (t) => {
  const { app, queue } = await setUp(t)
  const tenants = Array.from({ length: 40 }, (_, index) => `t${index + 10}`)
  const heard = Promise.all(tenants.map((tenant) => app.topics.subscribe(`reminders:${tenant}`).next()))
  await queue.addBulk(tenants.map((tenant) => ({ name: 'remind', data: { tenant } })))
  const broken = await queue.add('remind', {}, { attempts: 3 })
  const worker = startWorker(t)
  await heard
  await until(() => broken.isFailed())
  t.strictSame(await worker.stop(), [0, null])
  t.strictSame(
    remindedIn(worker)
      .filter((tenant) => tenant !== 'acme')
      .sort(),
    tenants,
  )
  t.strictSame(
    worker.lines.filter(({ job }) => job === broken.id).map(({ err }) => err.message),
    Array(3).fill('There is no tenant'),
  )
})

t.test('two workers share one schedule, and each run of it happens once', async (t) => {
  const { queue } = await setUp(t)
  const workers = [startWorker(t), startWorker(t)]
  await until(async () => (await queue.getWorkersCount()) === 2 && remindedIn(...workers).length >= 3)
  for (const { stop } of workers) t.strictSame(await stop(), [0, null])
  t.equal(await queue.getJobSchedulersCount(), 1)
  t.strictSame(remindedIn(...workers), Array(await queue.getCompletedCount()).fill('acme'))
})

t.test('a worker that is told to stop ends the jobs that it has begun', async (t) => {
  const { queue } = await setUp(t)
  await queue.addBulk(Array(2000).fill({ name: 'remind', data: { tenant: 'globex' } }))
  const worker = startWorker(t)
  await until(() => remindedIn(worker).length > 0)
  t.strictSame(await worker.stop(), [0, null])
  t.match(await queue.getJobCounts(), { active: 0, failed: 0, completed: remindedIn(worker).length })
})

t.test('a worker outlives a restart of Redis', async (t) => {
  const { server, queue } = await setUp(t)
  const worker = startWorker(t)
  await until(() => remindedIn(worker).length > 0)
  await server.stop()
  await server.start()
  await queue.add('remind', { tenant: 'globex' }, { attempts: 10, backoff: 500 })
  await until(() => remindedIn(worker).includes('globex'))
  t.strictSame(await worker.stop(), [0, null])
})
