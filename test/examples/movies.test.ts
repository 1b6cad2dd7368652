import sqlite from 'node-sqlite3-wasm'
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { readFile } from 'node:fs/promises'
import { join } from 'node:path'
import t from 'tap'
import { until } from '../support/app.js'
import { plainEnv, ROOT, run, tempFolder } from '../support/run.js'

const MAIN = join(ROOT, 'examples/build/movies/main.js')
const basic = (credentials) => `Basic ${Buffer.from(credentials).toString('base64')}`

async function start(t, folder, env = {}) {
  const child = spawn('node', [MAIN], {
    cwd: folder,
    env: plainEnv({ PORT: '0', ...env }),
    stdio: ['ignore', 'pipe', 'inherit'],
  })
  t.teardown(() => void child.kill('SIGKILL'))
  let printed = ''
  child.stdout.on('data', (chunk) => (printed += chunk))
  await until(() => printed.includes('Writes need') || child.exitCode !== null)
  const [origin] = /http:\S+/.exec(printed)
  const ask = (method, path, body?, authorization = basic('admin:password')) =>
    fetch(origin + path, {
      method,
      body: body && JSON.stringify(body),
      headers: { authorization, 'content-type': 'application/json' },
    })
  const stop = (signal) => (child.kill(signal), once(child, 'exit'))
  return { origin, printed, ask, stop }
}

t.test('it lists, gets, creates, updates and deletes, and keeps films over a restart', async (t) => {
  const folder = await tempFolder(t)
  const { origin, printed, ask, stop } = await start(t, folder)
  t.match(origin, 'http://127.0.0.1:')
  t.match(printed, "'admin' and the password 'password'")
  t.equal((await (await ask('GET', '/movies')).json()).length, 5)
  t.match(await (await ask('GET', '/movies?genre=thriller')).json(), { length: 1, 0: { year: 1959 } })
  t.match(await (await ask('GET', '/movies/1')).json(), { id: 1, name: 'Casablanca' })
  for (const id of ['999', 'abc', '0']) t.equal((await ask('GET', `/movies/${id}`)).status, 404, id)
  t.match(await (await ask('GET', '/hello/Ann')).text(), 'Hello, Ann')
  t.match(await (await ask('GET', '/hello')).text(), 'Hello')

  const vertigo = { name: 'Vertigo', year: 1958, genre: 'Thriller' }
  for (const [method, path] of [
    ['POST', '/movies'],
    ['PUT', '/movies/1'],
    ['DELETE', '/movies/1'],
  ]) {
    t.equal((await fetch(origin + path, { method })).status, 401, method)
  }
  for (const year of [null, '1958']) {
    t.match(await (await ask('POST', '/movies', { ...vertigo, year })).json(), {
      status: 400,
      errors: [{ pointer: '/year' }],
    })
  }
  const created = await ask('POST', '/movies', vertigo)
  t.strictSame([created.status, created.headers.get('location')], [201, '/movies/6'])
  t.match(await (await ask('PUT', '/movies/6', { genre: 'Mystery' })).json(), {
    ...vertigo,
    genre: 'Mystery',
  })
  t.equal((await ask('PUT', '/movies/99', {})).status, 404)
  t.equal((await ask('DELETE', '/movies/1')).status, 204)
  t.equal((await ask('DELETE', '/movies/1')).status, 404)
  t.strictSame(await stop('SIGINT'), [0, null])

  const again = await start(t, folder, { ADMIN_USER: 'ann', ADMIN_PASSWORD: 'pä:ss' })
  t.notMatch(again.printed, 'pä:ss')
  t.match(await (await again.ask('GET', '/movies/6')).json(), { name: 'Vertigo', genre: 'Mystery' })
  t.equal((await again.ask('GET', '/movies/1')).status, 404)
  t.equal((await again.ask('DELETE', '/movies/6')).status, 401)
  t.equal((await again.ask('DELETE', '/movies/6', undefined, basic('ann:pä:ss'))).status, 204)
  t.strictSame(await again.stop('SIGTERM'), [0, null])
})

async function databaseOf(t, sql) {
  const folder = await tempFolder(t)
  const file = join(folder, 'stored.db')
  const database = new sqlite.Database(file)
  database.exec(sql)
  database.close()
  return { folder, env: { DATABASE_FILE: file, PORT: '0' } }
}

t.test('a database of format 1 opens whole', async (t) => {
  const { folder, env } = await databaseOf(
    t,
    await readFile(new URL('fixtures/movies-1.sql', import.meta.url), 'utf8'),
  )
  const { ask } = await start(t, folder, env)
  t.match(await (await ask('GET', '/movies')).json(), {
    length: 1,
    0: { id: 9, name: 'Amélie', year: 2001, genre: 'Comedy' },
  })
})

t.test('a database of a later format is left alone', async (t) => {
  const { folder, env } = await databaseOf(t, 'PRAGMA user_version = 99')
  t.match(await run('node', [MAIN], { cwd: folder, env }), { code: 1, stderr: 'format 99' })
})
