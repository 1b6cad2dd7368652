import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { copyFile, mkdir, readFile, rm, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import t from 'tap'
import { importClient } from '../support/client.js'
import { PAGES, samplesOf } from '../support/docs.js'
import { connect } from '../support/mcp.js'
import '../support/package.js'
import { output, plainEnv, ROOT, run, tempFolder, TSC, withoutTap } from '../support/run.js'

// Inside the checkout, where 'fastify-iris' resolves to the built package.
const folder = join(ROOT, 'test/docs/build')

/** A sample is named by its page and line; or by a first line such as `// src/app.ts`, so that others can import it. */
function fileOf(page, { code, line }) {
  return join(page.replace(/\.md$/, ''), /^\/\/ (\S+\.ts)\n/.exec(code)?.[1] ?? `line-${line}.ts`)
}

t.test('every TypeScript sample compiles, with the settings that the manual gives', async (t) => {
  await rm(folder, { recursive: true, force: true })
  const files = PAGES.flatMap((page) => samplesOf(page).map((sample) => [fileOf(page, sample), sample.code]))
  for (const [file, code] of files) {
    await mkdir(join(folder, file, '..'), { recursive: true })
    await writeFile(join(folder, file), code)
  }
  await copyFile(join(ROOT, 'cli/template/src/main.ts'), join(folder, 'docs/guides/tutorial/src/main.ts'))
  const { compilerOptions } = JSON.parse(samplesOf('docs/reference/toolchains.md', 'json')[0].code)
  await writeFile(
    join(folder, 'tsconfig.json'),
    JSON.stringify({ compilerOptions: { ...compilerOptions, rootDir: '.', outDir: 'out' } }),
  )
  t.ok(files.length > 40)
  t.strictSame(await run('node', [TSC, '-p', folder]), { code: 0, stdout: '', stderr: '' })
})

t.test("the README's method serves the three callers of its table", async (t) => {
  const [sample] = samplesOf('README.md')
  t.match(sample.code, "'127.0.0.1:8080'")
  const file = join(folder, 'out', fileOf('README.md', sample).replace(/ts$/, 'js'))
  await writeFile(file, (await readFile(file, 'utf8')).replace(':8080', ':0'))
  const child = spawn(...withoutTap('node', [file]), {
    env: plainEnv(),
    stdio: ['ignore', 'pipe', 'inherit'],
  })
  t.teardown(() => void child.kill())
  const [origin] = /http:\S+/.exec(String(await once(child.stdout, 'data')))
  const put = (body, id = '1') =>
    fetch(`${origin}/movies/${id}`, { method: 'PUT', body: new URLSearchParams(body) })

  t.strictSame(await (await put({ name: 'Vertigo', year: '1958' })).json(), { name: 'Vertigo', year: 1958 })
  t.match(await (await put({ name: 'Vertigo', year: 'late' })).json(), {
    status: 400,
    errors: [{ pointer: '/year' }],
  })
  t.equal((await put({ name: 'Vertigo', year: '1958' }, 'abc')).status, 404)

  const movie = { name: 'Up', year: 2009 }
  const agent = await connect(t, `${origin}/mcp`)
  t.strictSame((await agent.call('save_movie', { id: 2, ...movie })).structuredContent, movie)

  // The port is taken, and the command must not need it.
  await writeFile(file, (await readFile(file, 'utf8')).replace(':0', `:${new URL(origin).port}`))
  const { createClient } = await importClient(await output('node', ['dist/bundle/cli.js', 'client', file]))
  const saved = await createClient({ baseUrl: origin }).put('/movies/{id}', {
    params: { id: 1 },
    body: movie,
  })
  t.strictSame(saved.data, movie)
})

t.test("the tutorial's own test passes with the PASSWORD of .env, and its app has no other", async (t) => {
  const cwd = await tempFolder(t)
  const file = join(folder, 'out/docs/guides/tutorial/test/app.test.js')
  const test = () => run('node', [file], { cwd, env: { PASSWORD: undefined } })
  t.match(await test(), { code: 1, stderr: 'PASSWORD: Required' })
  await writeFile(join(cwd, '.env'), 'PASSWORD=\n')
  t.match(await test(), { code: 1, stderr: '.env:1: PASSWORD' })
  await writeFile(join(cwd, '.env'), 'PASSWORD=staple\n')
  t.match(await test(), { code: 0, stdout: /pass [1-9]/ })
})

t.test("the testing guide's own tests pass", async (t) => {
  t.match(await run('node', ['--test', join(folder, 'out/docs/guides/testing/test/app.test.js')]), {
    code: 0,
    stdout: /pass 2/,
  })
  t.match(await run('node', ['--test', join(folder, 'out/docs/guides/testing/test/feed.test.js')]), {
    code: 0,
    stdout: /pass 1/,
  })
})
