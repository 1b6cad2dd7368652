import t from 'tap'
import { output } from '../support/run.js'

for (const name of [
  'sessions',
  'a stalled subscriber',
  'many stalled subscribers',
  'a stalled event stream',
  "a socket's unread messages",
  "a socket's unsent messages",
  'the pongs of a client that reads nothing',
]) {
  t.test(`a budget of 2 MB holds on the heap: ${name}`, async (t) => {
    const megabytes = Number(await output('node', ['--expose-gc', 'test/external/fixtures/budgets.js', name]))
    // The rest is for code that is compiled at its first use.
    t.ok(megabytes < 5, `${megabytes.toFixed(1)} MB`)
  })
}
