// Importing this module brings dist/ up to date, for tests of the bundle and the type declarations.
import { execFileSync } from 'node:child_process'
import { mkdirSync, rmSync, statSync } from 'node:fs'
import { LIBRARY, sourcesIn } from '../../scripts/sources.js'
import { until } from './app.js'

const LOCK = 'build/package.lock'
const ABANDONED_AFTER_MS = 300_000
const changedAt = (path: string) => statSync(path, { throwIfNoEntry: false })?.ctimeMs ?? 0

/** Test files run side by side, and only one of them may build. */
function takeLock(): boolean {
  if (Date.now() - changedAt(LOCK) > ABANDONED_AFTER_MS) rmSync(LOCK, { recursive: true, force: true })
  return mkdirSync(LOCK, { recursive: true }) !== undefined
}

await until(takeLock)
try {
  if (Math.max(...sourcesIn(LIBRARY).map(changedAt)) > changedAt('dist/bundle/index.js'))
    execFileSync('env', ['-u', 'NODE_OPTIONS', 'npm', 'run', '--silent', 'compile'], {
      stdio: ['ignore', 2, 2],
    })
} finally {
  rmSync(LOCK, { recursive: true })
}
