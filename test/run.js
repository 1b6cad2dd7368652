// What `npm test` runs. Loading tap, Fastify and the library takes longer than most test files do, so the
// files of a folder share a process. A file that changes its process says so in a line `// Runs alone: ...`.
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { dirname } from 'node:path'
import { pathToFileURL } from 'node:url'
import t from 'tap'
import { filesIn } from '../scripts/sources.js'

const TIMEOUT_MS = 900_000

const groups = new Map()
for (const file of filesIn('test').sort()) {
  if (!file.endsWith('.test.ts') || file.includes('/fixtures/')) continue
  const group = /^\/\/ Runs alone: /m.test(readFileSync(file, 'utf8')) ? file : dirname(file)
  groups.set(group, [...(groups.get(group) ?? []), file])
}

function spawnGroups() {
  t.jobs = 3
  // `env` drops the loaders that tap adds to each process, which serve only its coverage.
  const node = ['NODE_OPTIONS=--conditions=unbundled', process.execPath, '--enable-source-maps']
  for (const group of groups.keys()) {
    const args = [...node, '--import=./test/support/register.js', 'test/run.js', group]
    t.spawn('env', args, { buffered: true, timeout: TIMEOUT_MS }, group)
  }
}

async function runFiles(files) {
  // After a teardown on the root, tap would end the run at the first pause, and drop later tests with no word.
  const teardowns = []
  t.teardown = (teardown) => void teardowns.unshift(teardown)
  for (const file of files) {
    t.comment(file)
    await import(pathToFileURL(file).href)
    if (t.results) throw new Error(`The run has ended before the tests of ${file}`)
    while (!t.idle) await once(t, 'idle')
    for (const teardown of teardowns.splice(0)) await teardown()
  }
  t.end()
}

t.setTimeout(2 * TIMEOUT_MS)
if (process.argv[2] === undefined) spawnGroups()
else await runFiles(groups.get(process.argv[2]))
