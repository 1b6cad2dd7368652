import t from 'tap'
import '../support/package.js'
import { run, TSC } from '../support/run.js'

// Each mistake in the fixtures is marked @ts-expect-error, so one that the compiler misses fails too.
for (const project of ['tsconfig.json', 'tsconfig.legacy.json']) {
  t.test(`the compiler accepts the right bindings and refuses the wrong ones: ${project}`, async (t) => {
    t.strictSame(await run('node', [TSC, '-p', `test/types/fixtures/${project}`]), {
      code: 0,
      stdout: '',
      stderr: '',
    })
  })
}
