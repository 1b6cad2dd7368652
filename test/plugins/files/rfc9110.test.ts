// The requirements of RFC 9110 on validators (8.8), conditional requests (13) and ranges (14).
import iris from 'fastify-iris'
import files from 'fastify-iris/files'
import fs from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { gzipSync } from 'node:zlib'
import t from 'tap'
import { appWith, listen, until } from '../../support/app.js'
import { ask, folderOf, lines } from './folder.js'

// A date with no zone must not be read as local time.
// Runs alone: it sets the time zone.
process.env.TZ = 'Asia/Tokyo'

const TEXT = lines(500)
const [BEFORE, MODIFIED, AFTER] = ['36', '37', '38'].map((second) => `Sun, 06 Nov 2022 08:49:${second} GMT`)
const EXPIRES = 'Fri, 01 Jan 2100 00:00:00 GMT'

function write(root: string, name: string, content: string | Buffer, time: string | number): void {
  fs.writeFileSync(join(root, name), content)
  fs.utimesSync(join(root, name), new Date(time), new Date(time))
}

const root = folderOf(t, { 'empty.txt': '' })
write(root, 'a.txt', TEXT, MODIFIED)
write(root, 'future.txt', TEXT, EXPIRES)
write(root, 'fixed.txt', TEXT, '1985-10-26T08:15:00Z')
const headers = { Expires: EXPIRES, 'Content-Location': '/a.txt', Vary: 'Origin' }
const app = await appWith(t, iris, { files: { root, headers } })
const own = (etag) => (_request, reply) =>
  reply.file('a.txt', { root, headers: { ETag: etag, 'Last-Modified': AFTER } })
app.get('/own', own('"v7"'))
app.get('/weak', own('W/"v7"'))
app.post('/posted', (_request, reply) => reply.file('a.txt', { root }))
const origin = await listen(app)
const { etag } = (await ask(origin, '/a.txt')).headers
const range = 'bytes=0-3'

const statuses: [string, Record<string, unknown>, number, string?, string?][] = [
  ['8.8.3.2 a weak tag fails the strong comparison', { 'if-match': `W/${etag}` }, 412],
  ['8.8.3.2 also against itself', { 'if-match': 'W/"v7"' }, 412, '/weak'],
  ['13.1.1 If-Match holds for a listed tag', { 'if-match': `"x", ${etag}` }, 200],
  ['13.1.1 If-Match holds for *', { 'if-match': '*' }, 200],
  ['13.1.1 If-Match fails for another tag', { 'if-match': '"x"' }, 412],
  ['13.1.2 If-None-Match compares weakly', { 'if-none-match': `W/${etag}` }, 304],
  ['13.1.2 If-None-Match fails for *', { 'if-none-match': '*' }, 304],
  ["13.1.2 the program's own tag is compared", { 'if-none-match': '"v7"' }, 304, '/own'],
  ['13.1.3 If-Modified-Since at the same second', { 'if-modified-since': MODIFIED }, 304],
  ['13.1.3 a second earlier', { 'if-modified-since': BEFORE }, 200],
  ["13.1.3 the program's own date is compared", { 'if-modified-since': MODIFIED }, 200, '/own'],
  ['13.1.3 ignored beside If-None-Match', { 'if-none-match': '"x"', 'if-modified-since': AFTER }, 200],
  ['13.1.3 ignored if not an HTTP date', { 'if-modified-since': '2099' }, 200],
  ['13.1.3 ignored if an ISO date', { 'if-modified-since': '2099-01-01T00:00:00Z' }, 200],
  ['13.1.3 ignored if no such day', { 'if-modified-since': 'Tue, 31 Feb 2099 00:00:00 GMT' }, 200],
  ['13.1.3 ignored if a list', { 'if-modified-since': `${AFTER}, ${AFTER}` }, 200],
  ['13.1.3 ignored for POST', { 'if-modified-since': AFTER }, 200, '/posted', 'POST'],
  ['13.1.3 ignored with no modification date', { 'if-modified-since': AFTER }, 200, '/fixed.txt'],
  ['13.1.3 takes the form of RFC 850', { 'if-modified-since': 'Sunday, 06-Nov-22 08:49:37 GMT' }, 304],
  ['13.1.3 whose year 60 lies ahead', { 'if-modified-since': 'Thursday, 01-Jan-60 00:00:00 GMT' }, 304],
  ['13.1.3 takes the form of asctime, in UTC', { 'if-modified-since': 'Sun Nov  6 08:49:37 2022' }, 304],
  ['13.1.4 If-Unmodified-Since at the same second', { 'if-unmodified-since': MODIFIED }, 200],
  ['13.1.4 a second earlier', { 'if-unmodified-since': BEFORE }, 412],
  ['13.1.4 ignored beside If-Match', { 'if-match': etag, 'if-unmodified-since': BEFORE }, 200],
  ['13.1.4 ignored if not an HTTP date', { 'if-unmodified-since': '1' }, 200],
  ['13.1.4 ignored if a list', { 'if-unmodified-since': `${BEFORE}, ${BEFORE}` }, 200],
  ['13.1.4 ignored with no date', { 'if-unmodified-since': new Date(0).toUTCString() }, 200, '/fixed.txt'],
  ['13.1.5 If-Range is ignored with no Range', { 'if-range': '"x"' }, 200],
  ['13.1.5 holds for the strong tag', { range, 'if-range': etag }, 206],
  ['13.1.5 fails for a weak tag', { range, 'if-range': 'W/"v7"' }, 200, '/weak'],
  ['13.1.5 holds for the exact date', { range, 'if-range': MODIFIED }, 206],
  ['13.1.5 fails for a later date', { range, 'if-range': AFTER }, 200],
  [
    '13.1.5 fails for a fixed time',
    { range, 'if-range': 'Sat, 26 Oct 1985 08:15:00 GMT' },
    200,
    '/fixed.txt',
  ],
  ['13.1.5 a failure comes before 416', { range: 'bytes=999999-', 'if-range': '"x"' }, 200],
  ['13.2.1 conditions are ignored for a 404', { 'if-match': '*' }, 404, '/none.txt'],
  ['13.2.2 If-Match comes before If-None-Match', { 'if-match': '"x"', 'if-none-match': etag }, 412],
  ['13.2.2 If-Unmodified-Since does too', { 'if-unmodified-since': BEFORE, 'if-none-match': etag }, 412],
  ['13.2.2 If-None-Match comes before Range', { range, 'if-none-match': etag }, 304],
  ['14.1 the unit is in any letter case', { range: 'BYTES=0-3' }, 206],
  ['14.1.2 a huge number does not overflow', { range: `bytes=${'9'.repeat(400)}-` }, 416],
  ['14.1.2 a suffix of an empty file is satisfiable', { range: 'bytes=-5' }, 200, '/empty.txt'],
  ['14.2 Range is ignored for HEAD', { range }, 200, '/a.txt', 'HEAD'],
  ['14.2 Range is ignored for POST', { range }, 200, '/posted', 'POST'],
  ['14.2 an unknown unit is ignored', { range: 'lines=0-3' }, 200],
]
for (const [name, sent, status, path = '/a.txt', method] of statuses)
  t.test(name, async (t) => t.equal((await ask(origin, path, sent, method)).status, status))

t.test('8.8.2.1 Last-Modified is not later than the response', async (t) => {
  const { headers } = await ask(origin, '/future.txt')
  t.ok(Date.parse(headers['last-modified']) <= Date.now())
  t.equal((await ask(origin, '/a.txt')).headers['last-modified'], MODIFIED)
  t.equal((await ask(origin, '/fixed.txt')).headers['last-modified'], undefined)
})

t.test("8.8.3.3 each encoding has its own tag, under the program's tag too", async (t) => {
  t.equal((await ask(origin, '/own')).headers.etag, '"v7"')
  t.equal((await ask(origin, '/own', { 'accept-encoding': 'gzip' })).headers.etag, '"v7-gzip"')
})

t.test('15.3.7 and 15.4.5: a 206 and a 304 repeat the headers that caches update', async (t) => {
  const repeated = {
    etag,
    expires: EXPIRES,
    'content-location': '/a.txt',
    vary: 'Origin, Accept-Encoding',
    'cache-control': 'no-cache',
  }
  t.has(await ask(origin, '/a.txt', { 'if-none-match': etag }), { status: 304, headers: repeated })
  t.has(await ask(origin, '/a.txt', { range }), { status: 206, headers: repeated })
})

for (const options of [{}, { cache: { checkEvery: 0.01 } }, { maxHashSize: 1 }]) {
  t.test(
    `8.8.1 a strong tag changes with content of one size and time, ${JSON.stringify(options)}`,
    async (t) => {
      const root = folderOf(t, {})
      const app = await appWith(t, files, { root, ...options })
      const seen = new Set()
      for (const text of ['one', 'two', 'six']) {
        write(root, 'index.html', text, MODIFIED)
        write(root, 'index.html.gz', gzipSync(text), MODIFIED)
        // The file is old enough for its hash to be remembered, and the next write has another time.
        await sleep(60)
        await until(async () => (await app.inject('/')).body === text)
        for (const encoding of ['identity', 'gzip']) {
          const headers = { 'accept-encoding': encoding, 'if-none-match': [...seen].join() }
          const answer = await app.inject({ url: '/', headers })
          t.equal(answer.statusCode, 200)
          seen.add(answer.headers.etag)
        }
      }
      t.equal(seen.size, 6)
    },
  )
}

t.test('copies of a file agree on its tag', async (t) => {
  const app = await appWith(t, files, { root: folderOf(t, { 'a.txt': TEXT }) })
  t.equal((await app.inject('/a.txt')).headers.etag, etag)
})
