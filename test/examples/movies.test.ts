import { Signer } from '@fastify/cookie'
import Sqlite from 'libsql'
import { existsSync } from 'node:fs'
import { mkdir, readFile } from 'node:fs/promises'
import { join } from 'node:path'
import t from 'tap'
import { rawRequest } from '../support/app.js'
import { basic, formOf, GIF, MAIN, MOVIES_ENV, startMovies, visitor } from '../support/movies.js'
import { run, tempFolder } from '../support/run.js'

t.test('it lists, gets, creates, updates and deletes, and keeps films over a restart', async (t) => {
  const folder = await tempFolder(t)
  const { origin, printed, ask, stop } = await startMovies(t, folder)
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

  const again = await startMovies(t, folder, { ADMIN_USER: 'ann', ADMIN_PASSWORD: 'pä:ss' })
  t.notMatch(again.printed, 'pä:ss')
  t.match(await (await again.ask('GET', '/movies/6')).json(), { name: 'Vertigo', genre: 'Mystery' })
  t.equal((await again.ask('GET', '/movies/1')).status, 404)
  t.equal((await again.ask('DELETE', '/movies/6')).status, 401)
  t.equal((await again.ask('DELETE', '/movies/6', undefined, basic('ann:pä:ss'))).status, 204)
  t.strictSame(await again.stop('SIGTERM'), [0, null])
})

t.test('the default password is for local use only', async (t) => {
  const cwd = await tempFolder(t)
  for (const setting of [{ NODE_ENV: 'production' }, { TRUST_PROXY: 'loopback' }, { HOST: '0.0.0.0' }]) {
    const ended = await run('node', [MAIN], { cwd, env: { ...MOVIES_ENV, ...setting } })
    t.match(ended, { code: 1, stderr: 'Set ADMIN_PASSWORD' }, JSON.stringify(setting))
  }

  const { origin } = await startMovies(t)
  const remove = (rest) =>
    rawRequest(
      origin,
      `DELETE /movies/1 ${rest}\r\nauthorization: ${basic('admin:password')}\r\nconnection: close\r\n\r\n`,
    )
  for (const proxied of [
    'HTTP/1.1\r\nhost: films.example',
    'HTTP/1.1\r\nhost: localhost\r\nx-forwarded-for: 192.0.2.1',
    'HTTP/1.0\r\nhost: localhost',
  ])
    t.match(await remove(proxied), /^HTTP\/1.1 401/, proxied)
  t.match(await remove('HTTP/1.1\r\nhost: localhost:8080'), /^HTTP\/1.1 204/)
})

const image = (bytes = GIF, type = 'image/gif') => new File([bytes], 'out.gif', { type })

t.test('a film takes a poster, which is served only as an image', async (t) => {
  const { origin, ask } = await startMovies(t)
  t.equal((await ask('GET', '/movies/1/poster')).status, 404)
  const movie = await (await ask('PUT', '/movies/1', formOf({ genre: 'Thriller', poster: image() }))).json()
  t.match(movie, { name: 'Casablanca', genre: 'Thriller', poster: /^\/movies\/1\/poster\?v=\w+$/ })
  const poster = await fetch(origin + movie.poster)
  t.strictSame(Buffer.from(await poster.arrayBuffer()), GIF)
  t.match(Object.fromEntries(poster.headers), {
    'content-type': 'image/gif',
    'x-content-type-options': 'nosniff',
    'content-security-policy': 'sandbox',
    'cache-control': 'immutable',
  })
  t.equal((await (await ask('PUT', '/movies/1', { year: 1943 })).json()).poster, movie.poster)

  for (const type of ['image/svg+xml', 'text/html'])
    t.match(await (await ask('PUT', '/movies/1', formOf({ poster: image(GIF, type) }))).json(), {
      errors: [{ pointer: '/poster' }],
    })
  const largest = Buffer.alloc(10 * 1024 ** 2, 7)
  t.equal(
    (await ask('PUT', '/movies/1', formOf({ poster: image(Buffer.concat([largest, GIF])) }))).status,
    413,
  )
  const replaced = await (await ask('PUT', '/movies/1', formOf({ poster: image(largest) }))).json()
  t.not(replaced.poster, movie.poster)
  const current = await fetch(origin + movie.poster)
  t.equal(current.headers.get('cache-control'), 'no-cache')
  t.ok(largest.equals(Buffer.from(await current.arrayBuffer())))
  const created = await ask(
    'POST',
    '/movies',
    formOf({ name: 'Up', year: '2009', genre: 'Comedy', poster: image() }),
  )
  t.match(await created.json(), { id: 6, poster: '/movies/6/poster' })
})

t.test('the pages sign in, edit and sign out, each with a token', async (t) => {
  const { origin, ask } = await startMovies(t)
  const { open, signIn, jar } = visitor(origin)
  t.match((await open('/')).text, /Casablanca.*Sign in to edit/s)
  t.equal(jar.size, 0, 'reading sets no cookie')
  t.match(await signIn('wrong'), { status: 403, text: 'password is wrong' })
  t.match(await open('/edit/1', { genre: 'Noir' }), { status: 303, location: '/login?film=1&unsaved=true' })
  t.match(await open('/login', { user: 'admin', password: 'password', _csrf: '' }), {
    status: 403,
    text: /<h1>.*CSRF/s,
  })
  t.match(await signIn(), { status: 303, location: '/' })

  t.equal((await open('/edit/2', { genre: 'Noir', _csrf: '' })).status, 403)
  t.match(await open('/edit/2', { year: '1' }), { status: 400, text: /<h1>.*year/s })
  t.equal((await open('/edit/99', { genre: 'Noir' })).status, 404)
  const { location } = await open('/edit/2', { name: '"><b>Seven', poster: image() })
  const { text } = await open(location)
  t.match(text, /Saved &quot;&gt;&lt;b&gt;Seven.*src="\/movies\/2\/poster/s)
  t.notMatch(text, '<b>')
  t.notMatch((await open(location)).text, 'Saved')
  t.match(await (await ask('GET', '/movies/2')).json(), { name: '"><b>Seven', genre: 'Action' })

  const session = jar.get('sid')
  await open('/logout', {})
  jar.set('sid', session)
  t.equal((await open('/edit/1', { genre: 'Noir' })).location, '/login?film=1&unsaved=true')
  for (let tries = 0; tries < 10; tries++) await signIn('wrong')
  t.equal((await signIn()).status, 429)
})

t.test('hello is in the layout, the API refuses other sites, and /docs lists only the API', async (t) => {
  const { origin, ask } = await startMovies(t)
  t.match(await (await ask('GET', '/hello/%3Cb%3E')).text(), /^<!doctype html>.*<nav>.*Hello, &lt;b&gt;/s)
  const headers = { authorization: basic('admin:password'), origin: 'https://example.com' }
  t.equal((await fetch(`${origin}/movies/1`, { method: 'DELETE', headers })).status, 403)
  t.match(await (await ask('GET', '/docs')).text(), 'swagger-ui')
  const { paths } = await (await ask('GET', '/docs/json')).json()
  t.strictSame(Object.keys(paths).sort(), ['/movies', '/movies/{id}', '/movies/{id}/poster'])
})

t.test('session ids are signed with SESSION_SECRET, and without it never with the public text', async (t) => {
  const known = 'a public secret, only for trying the example'
  for (const SESSION_SECRET of ['', known]) {
    const { signIn, jar } = visitor((await startMovies(t, undefined, { SESSION_SECRET })).origin)
    t.equal((await signIn()).status, 303)
    const signed = decodeURIComponent(jar.get('sid').slice('sid='.length))
    t.equal(new Signer(known).unsign(signed).valid, SESSION_SECRET === known)
  }
})

t.test("the document's examples make a film that the API takes", async (t) => {
  const { ask } = await startMovies(t)
  const { paths, components } = await (await ask('GET', '/docs/json')).json()
  const sampleOf = ({ properties }) =>
    Object.fromEntries(Object.entries(properties).map(([name, { examples }]) => [name, examples?.[0]]))
  for (const [method, template] of [
    ['POST', '/movies'],
    ['PUT', '/movies/{id}'],
  ]) {
    for (const { schema } of Object.values(paths[template][method.toLowerCase()].requestBody.content)) {
      const answer = await ask(method, template.replace('{id}', '1'), sampleOf(schema))
      t.match(await answer.json(), { name: 'Vertigo', year: 1958, genre: 'Thriller' })
    }
  }
  t.notOk(Object.values(sampleOf(components.schemas.Movie)).includes(undefined))
})

async function databaseOf(t, sql) {
  const folder = await tempFolder(t)
  const file = join(folder, 'stored.db')
  const database = new Sqlite(file)
  database.exec(sql)
  database.close()
  return { folder, env: { ...MOVIES_ENV, DATABASE_FILE: file } }
}

const fixture = (name) => readFile(new URL(`fixtures/${name}`, import.meta.url), 'utf8')

t.test('a database of format 1 opens whole, and takes posters', async (t) => {
  const { folder, env } = await databaseOf(t, await fixture('movies-1.sql'))
  const { ask } = await startMovies(t, folder, env)
  t.strictSame(await (await ask('GET', '/movies')).json(), [
    { id: 9, name: 'Amélie', year: 2001, genre: 'Comedy' },
  ])
  t.equal((await ask('PUT', '/movies/9', formOf({ poster: image() }))).status, 200)
})

t.test('a database of format 2 opens whole', async (t) => {
  const { folder, env } = await databaseOf(t, await fixture('movies-2.sql'))
  const { ask } = await startMovies(t, folder, env)
  const movies = await (await ask('GET', '/movies')).json()
  t.match(movies, { length: 1, 0: { id: 9, name: 'Amélie' } })
  t.strictSame(Buffer.from(await (await ask('GET', movies[0].poster)).arrayBuffer()), GIF)
})

t.test('a database of a later format is left alone', async (t) => {
  const { folder, env } = await databaseOf(t, 'PRAGMA user_version = 99')
  t.match(await run('node', [MAIN], { cwd: folder, env }), { code: 1, stderr: 'format 99' })
})

/** Writes more than SQLite caches, so that the file itself is changed, and dies before the commit. */
const KILLED_WRITE = `
  const database = new (require('libsql'))(process.env.DATABASE_FILE)
  database.exec("BEGIN; UPDATE movies SET name = 'Lost', poster = zeroblob(20000000)")
  process.kill(process.pid, 'SIGKILL')`

t.test('a database whose writer was killed opens without that write', async (t) => {
  const { folder, env } = await databaseOf(t, await fixture('movies-2.sql'))
  t.match(await run('node', ['-e', KILLED_WRITE], { env }), { code: 'SIGKILL' })
  t.ok(existsSync(`${env.DATABASE_FILE}-journal`))
  // The SQLite package of release 0.1 leaves this folder behind as its lock.
  await mkdir(`${env.DATABASE_FILE}.lock`)

  const { ask } = await startMovies(t, folder, env)
  t.match(await (await ask('GET', '/movies')).json(), { length: 1, 0: { id: 9, name: 'Amélie' } })
  t.equal((await ask('PUT', '/movies/9', { genre: 'Romance' })).status, 200)
})

t.test('no write undoes another, and blanks are refused', async (t) => {
  const { origin, ask } = await startMovies(t)
  const etag = (await ask('GET', '/movies/4')).headers.get('etag')
  const headers = { authorization: basic('admin:password'), 'if-match': etag }
  const write = (method, fields) =>
    fetch(`${origin}/movies/4`, { method, headers, body: fields && formOf(fields) })
  const racing = await Promise.all(['A', 'B', 'C', 'D'].map((genre) => write('PUT', { genre })))
  t.strictSame(racing.map(({ status }) => status).sort(), [200, 412, 412, 412])
  t.equal((await write('DELETE')).status, 412)

  const { open, signIn } = visitor(origin)
  await signIn()
  await open('/')
  t.match(await open('/edit/4', { genre: 'E', version: JSON.parse(etag) }), {
    status: 412,
    text: /changed elsewhere.*<button>Save/s,
  })
  for (const fields of [{ name: ' \t' }, { poster: new File([], 'a.png', { type: 'image/png' }) }])
    t.equal((await ask('PUT', '/movies/4', formOf(fields))).status, 400)

  headers['if-match'] = racing.find(({ ok }) => ok).headers.get('etag')
  t.equal((await write('DELETE')).status, 204)
})
