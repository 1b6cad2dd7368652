import { fileURLToPath } from 'node:url'
import t from 'tap'
import { startProgram } from '../hosts/support.js'

const program = fileURLToPath(new URL('fixtures/workers.js', import.meta.url))

async function start(t, settings) {
  const { events, ended } = startProgram(t, settings, [], program)
  await ended
  return events
}

t.test("maxTries under several workers stops the start, and names 'shared'", async (t) => {
  for (const form of ['plugin', 'hook']) {
    const events = await start(t, { form, maxTries: 3, workers: 2 })
    t.match(events, [{ code: 'IRIS_WORKER', message: /'maxTries'.*'shared'/ }], form)
  }
})

t.test('one worker, or no limit, needs nothing', async (t) => {
  t.strictSame(await start(t, { form: 'hook', maxTries: 3, workers: 1 }), [{}])
  t.strictSame(await start(t, { form: 'hook', maxTries: 0, workers: 2 }), [{}])
})
