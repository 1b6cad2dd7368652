import { fileURLToPath } from 'node:url'
import t from 'tap'
import { startProgram } from '../hosts/support.js'

const program = fileURLToPath(new URL('fixtures/workers.js', import.meta.url))
const start = (t, settings) => startProgram(t, settings, [], program).seen

t.test('sessions in memory stop the start of several workers', async (t) => {
  const { error } = await start(t, { workers: 2, sessions: true })('start in primary')
  t.match(error, /^IRIS_WORKER: .*a session in memory.*'shared'.*'store'/)
})

t.test("a subscription made before the start stops it, even where 'auto' means one core", async (t) => {
  const { error } = await start(t, { workers: 'auto', subscribesEarly: true })('start in primary')
  t.match(error, /^IRIS_WORKER: .*a topic.*'shared'/)
})

t.test('a service that asks for TOPICS stops the start', async (t) => {
  const { error } = await start(t, { workers: 2, injects: true })('start in primary')
  t.match(error, /^IRIS_WORKER: .*a topic.*'shared'/)
})

t.test('a later use of topics fails in every process', async (t) => {
  const seen = start(t, { workers: 2 })
  for (const event of [
    'subscribe in worker',
    'publish in worker',
    'subscribe in primary',
    'publish in primary',
  ])
    t.match((await seen(event)).error, /^IRIS_WORKER: .*a topic.*'shared'/, event)
})

t.test('a sole worker keeps sessions and topics, which its primary cannot reach', async (t) => {
  const seen = start(t, { workers: 1, sessions: true })
  t.equal((await seen('publish in worker')).error, undefined)
  t.match((await seen('publish in primary')).error, /'shared'/)
})
