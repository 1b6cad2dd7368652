import { readFile, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import pg from 'pg'
import { createClient } from 'redis'
import t from 'tap'
import { freePorts } from '../plugins/hosts/support.js'
import { until } from '../support/app.js'
import { launchBrowser } from '../support/browser.js'
import { startDaemon } from '../support/daemon.js'
import { formOf, GIF, MAIN, MOVIES_ENV, startMovies, visitor } from '../support/movies.js'
import { output, ROOT, run, tempFolder } from '../support/run.js'
import { startPostgres, startRedis } from '../support/stores.js'

const read = (path: string) => readFile(join(ROOT, path), 'utf8')

async function runDocumentedCommands(t, origin: string) {
  const cwd = await tempFolder(t)
  await writeFile(join(cwd, 'out.gif'), GIF)
  const commands = (await read('docs/guides/examples.md')).match(/^curl .*8080\/movies.*/gm)!
  t.equal(commands.length, 6)
  for (const command of commands) {
    const args = command.replace('http://127.0.0.1:8080', origin).split(' ').slice(1)
    await output('curl', ['--fail', '--noproxy', '*', ...args], { cwd })
  }
  t.strictSame(await readFile(join(cwd, 'poster.gif')), GIF)
  const movies = await (await fetch(`${origin}/movies`)).json()
  t.strictSame(
    movies.map(({ id }) => id),
    [1, 3, 4, 5, 6],
  )
  t.match([movies[0], movies[4]], [{ genre: 'Thriller' }, { name: 'Vertigo', year: 1958 }])
}

/** Runs the example's own configuration on free ports. */
async function startNginx(t, origins: string[]): Promise<string> {
  const folder = await tempFolder(t)
  const ports = [...(await freePorts(1)), ...origins.map((origin) => new URL(origin).port)]
  const site = (await read('examples/movies/nginx.conf')).replace(
    /:808(\d)/g,
    (_all, index) => `:${ports[index]}`,
  )
  const spools = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (name) => `${name}_temp_path ${name};`,
  )
  const config = `daemon off; master_process off; pid nginx.pid; error_log stderr notice; events {}
    http { access_log off; add_header X-Instance $upstream_addr always; ${spools.join(' ')}\n${site} }`
  await writeFile(join(folder, 'nginx.conf'), config)
  const env = { PATH: `${process.env.PATH}:/usr/sbin` }
  await startDaemon(t, 'nginx', ['-e', 'stderr', '-p', folder, '-c', 'nginx.conf'], /getrlimit/, env)
  return `http://127.0.0.1:${ports[0]}`
}

t.test('the documented curl commands work on SQLite', async (t) => {
  await runDocumentedCommands(t, (await startMovies(t)).origin)
})

t.test('two instances behind nginx, on PostgreSQL and Redis', async (t) => {
  const [postgres, redis] = [await startPostgres(t), await startRedis(t)]
  const env = {
    DATABASE_URL: postgres.url,
    REDIS_URL: redis.url,
    TRUST_PROXY: 'loopback',
    ADMIN_PASSWORD: 'password',
  }
  const instances = await Promise.all([startMovies(t, undefined, env), startMovies(t, undefined, env)])
  const origin = await startNginx(
    t,
    instances.map((each) => each.origin),
  )
  await runDocumentedCommands(t, origin)
  t.equal((await instances[0].ask('GET', `/movies/${2 ** 40}`)).status, 404)
  t.equal((await instances[0].ask('PUT', '/movies/1', { name: 'a\0b' })).status, 400)

  const { open, signIn } = visitor(origin)
  t.equal((await signIn()).status, 303)
  await open('/')
  const bytes = Buffer.concat([GIF], 10 * 1024 ** 2)
  const poster = new File([bytes], 'out.gif', { type: 'image/gif' })
  t.equal((await open('/edit/3', { genre: 'Silent', poster })).location, '/?film=3')

  /** The instances that showed the signed-in page with the edit. */
  async function servedBy(genre: string) {
    const seen = new Set()
    for (let count = 0; count < 4; count++) {
      const { text, headers } = await open('/')
      t.match(text, new RegExp(`Sign out admin.*1927 · ${genre}`, 's'))
      seen.add(`http://${headers.get('x-instance').split(', ').at(-1)}`)
    }
    return [...seen].sort()
  }
  t.strictSame(await servedBy('Silent'), instances.map((each) => each.origin).sort())

  const [first, second] = instances
  t.strictSame(await first.stop('SIGTERM'), [0, null])
  t.strictSame(await servedBy('Silent'), [second.origin])
  t.ok(bytes.equals(Buffer.from(await (await fetch(`${origin}/movies/3/poster`)).arrayBuffer())))
  t.equal((await open('/edit/3', { genre: 'Drama' })).location, '/?film=3')

  await redis.stop()
  t.equal((await open('/edit/3', { genre: 'Lost' })).status, 503)
  t.equal(
    (await second.ask('PUT', '/movies/4', formOf({ genre: 'Musical' }))).status,
    503,
    'no password is checked while its tries cannot be counted',
  )
  t.equal((await second.ask('GET', '/movies/4')).status, 200, 'the API needs no session')
  await redis.start()
  await until(async () => (await open('/')).status === 200)
  await postgres.stop()
  for (const [method, body] of [['GET'], ['PUT', { year: 1943 }], ['DELETE']]) {
    const { status, headers } = await second.ask(method, '/movies/1', body)
    t.strictSame([status, headers.get('retry-after')], [503, '1'], method)
  }
  t.match(await open('/'), { status: 503, text: 'The database is unavailable' })
  await postgres.start()
  await until(async () => (await open('/')).status === 200)
  await servedBy('Drama')
  await open('/logout', {})
  t.match((await open('/')).text, 'Sign in to edit')
})

t.test('in Chromium, the home page shows what is edited on the other instance', async (t) => {
  const [postgres, redis] = [await startPostgres(t), await startRedis(t)]
  const env = {
    DATABASE_URL: postgres.url,
    REDIS_URL: redis.url,
    TRUST_PROXY: 'loopback',
    ADMIN_PASSWORD: 'password',
  }
  const instances = await Promise.all([startMovies(t, undefined, env), startMovies(t, undefined, env)])
  const origin = await startNginx(
    t,
    instances.map((each) => each.origin),
  )
  const browser = await launchBrowser(t)
  async function signedInPage(options = {}) {
    const page = await (await browser.newContext(options)).newPage()
    page.on('pageerror', (error) => t.error(error))
    await page.goto(`${origin}/login`)
    await page.fill('[name=user]', 'admin')
    await page.fill('[name=password]', 'password')
    await page.press('[name=password]', 'Enter')
    await page.waitForURL(`${origin}/`)
    return page
  }

  const page = await signedInPage()
  /** Opens the page, and gives the instance that sends it the changes, and then the other one. */
  async function listen(path: string) {
    await page.goto('about:blank')
    const [stream] = await Promise.all([page.waitForResponse('**/changes'), page.goto(origin + path)])
    const isFirst = instances[0].origin === `http://${stream.headers()['x-instance']}`
    return isFirst ? instances : instances.toReversed()
  }
  const [, other] = await listen('/?film=3')
  const film = (text: string) => page.locator('.films li', { hasText: text })
  await page.fill('[name=genre]', 'Half typed')
  await page.focus('.films li:nth-child(2) a')

  await other.ask('PUT', '/movies/1', { name: '<b>Live</b>' })
  await film('<b>Live</b>').waitFor()
  t.equal(await page.inputValue('[name=genre]'), 'Half typed', 'the form is left alone')
  t.equal(await page.getAttribute('[aria-current=true]', 'href'), '/?film=3#edit')
  t.equal(await page.getAttribute(':focus', 'href'), '/?film=2#edit')
  await other.ask('POST', '/movies', { name: 'Vertigo', year: 1958, genre: 'Thriller' })
  await film('Vertigo').waitFor()
  await other.ask('DELETE', '/movies/6')
  await film('Vertigo').waitFor({ state: 'detached' })

  const plain = await signedInPage({ javaScriptEnabled: false })
  for (const [editor, genre] of [
    [plain, 'Unscripted'],
    [page, 'Scripted too'],
  ]) {
    await editor.fill('[name=genre]', genre)
    await editor.press('[name=genre]', 'Enter')
    t.match(await editor.textContent('.notice[role=status]'), 'Saved', genre)
    t.match(await editor.textContent('.films'), genre)
    await film(genre).waitFor()
  }

  // The page catches up on a change that it cannot have heard of.
  await redis.stop()
  const database = new pg.Client(postgres.url)
  await database.connect()
  await database.query("UPDATE movies SET genre = 'Missed' WHERE id = 4").finally(() => database.end())
  await redis.start()
  await film('Missed').waitFor()

  const [leaving, staying] = await listen('/')
  t.strictSame(await leaving.stop('SIGTERM'), [0, null], 'an open stream does not hold up a shutdown')
  await staying.ask('PUT', '/movies/4', { genre: 'Reconnected' })
  await film('Reconnected').waitFor()
})

t.test('sessions that were stored through connect-redis still open', async (t) => {
  const redis = await startRedis(t)
  const client = await createClient({ url: redis.url }).connect()
  t.teardown(() => client.destroy())
  // The fixture is what the released example wrote, with the ended session's record put back as a late write would.
  const { cookie, endedCookie, keys } = JSON.parse(await read('test/examples/fixtures/movies-redis-1.json'))
  for (const [key, text] of Object.entries(keys))
    await client.set(key, text.replace(/"ends":\d+/, `"ends":${Date.now() + 3_600_000}`))
  const { origin } = await startMovies(t, undefined, { REDIS_URL: redis.url })
  const home = async (cookie) => (await fetch(origin, { headers: { cookie } })).text()
  t.match(await home(endedCookie), 'Sign in to edit')

  const { open, jar, signIn } = visitor(origin)
  jar.set('sid', cookie)
  t.match((await open('/')).text, /Sign out admin.*Saved Metropolis/s)
  t.notMatch((await open('/')).text, 'Saved Metropolis')
  t.equal((await open('/edit/3', { genre: 'Drama' })).location, '/?film=3')
  await open('/logout', {})
  t.match(await home(cookie), 'Sign in to edit')
  await signIn()
  t.equal((await client.keys('movies:session:*')).length, 1, 'a new session is kept by shared')
})

t.test('a PostgreSQL database of format 1 opens whole, and a later one stops the start', async (t) => {
  const { url } = await startPostgres(t)
  const client = new pg.Client(url)
  await client.connect()
  t.teardown(() => client.end())
  await client.query(await read('test/examples/fixtures/movies-postgres-1.sql'))
  const { ask, stop } = await startMovies(t, undefined, { DATABASE_URL: url })
  const movies = await (await ask('GET', '/movies')).json()
  t.match(movies, { length: 1, 0: { id: 9, name: 'Amélie', year: 2001 } })
  t.strictSame(Buffer.from(await (await ask('GET', movies[0].poster)).arrayBuffer()), GIF)
  await stop('SIGTERM')
  await client.query('INSERT INTO movies_format VALUES (99)')
  t.match(await run('node', [MAIN], { env: { ...MOVIES_ENV, DATABASE_URL: url } }), {
    code: 1,
    stderr: 'format 99',
  })
})

t.test('a query that hangs or is cut off is a 503, and one that is wrong a 500', async (t) => {
  const { url } = await startPostgres(t)
  const { ask } = await startMovies(t, undefined, { DATABASE_URL: url })
  const client = new pg.Client(url)
  await client.connect()
  t.teardown(() => client.end())
  await client.query('BEGIN; LOCK TABLE movies')
  const cut = ask('GET', '/movies')
  const terminate = 'SELECT pg_terminate_backend(pid) FROM pg_locks WHERE NOT granted'
  await until(async () => (await client.query(terminate)).rowCount > 0)
  t.equal((await cut).status, 503)
  t.equal((await ask('GET', '/movies')).status, 503)
  await client.query('COMMIT')
  t.equal((await ask('GET', '/movies')).status, 200)
  await client.query('DROP TABLE movies')
  t.equal((await ask('GET', '/movies')).status, 500)
})

t.test(
  'a secret that was made up returns to an empty Redis, and one that was set stays out of it',
  async (t) => {
    const redis = await startRedis(t)
    const client = await createClient({ url: redis.url }).connect()
    t.teardown(() => client.destroy())
    const stored = () => client.get('movies:session-secret')
    const start = (env = {}) => startMovies(t, undefined, { REDIS_URL: redis.url, ...env })
    async function cookieOf({ origin }) {
      const { signIn, jar } = visitor(origin)
      await signIn()
      return jar.get('sid')
    }
    const knows = async ({ origin }, cookie) =>
      (await (await fetch(origin, { headers: { cookie } })).text()).includes('Sign out')

    const given = await start({ SESSION_SECRET: 'a secret that the operator has chosen' })
    const cookie = await cookieOf(given)
    t.equal(await stored(), null)
    const first = await start()
    t.strictSame([await knows(given, cookie), await knows(first, cookie)], [true, false])

    const secret = await stored()
    await client.flushAll()
    await client.sendCommand(['CLIENT', 'KILL', 'TYPE', 'normal'])
    await until(stored)
    t.equal(await stored(), secret)
    t.ok(await knows(await start(), await cookieOf(first)))
  },
)
