import { readdir } from 'node:fs/promises'
import { gzipSync } from 'node:zlib'
import t from 'tap'
import buildApp from '../../examples/build/uploads/app.js'
import { listen } from '../support/app.js'
import { tempFolder } from '../support/run.js'

const MB = 1024 ** 2

async function start(t) {
  const folder = await tempFolder(t)
  const app = await buildApp(folder)
  t.teardown(async () => (app.server.closeAllConnections(), app.close()))
  const origin = await listen(app)
  const page = await fetch(origin)
  const cookie = page.headers.getSetCookie()[0].split(';')[0]
  const [, token] = /name="_csrf" value="(.+?)"/.exec(await page.text())
  const upload = (files, accept = '*/*') => {
    const body = new FormData()
    body.append('_csrf', token)
    for (const [name, content] of Object.entries(files)) body.append('files', new File([content], name))
    return fetch(origin, { method: 'POST', body, headers: { cookie, accept }, redirect: 'manual' })
  }
  return { folder, origin, upload }
}

t.test('several files are saved, listed and downloaded as they were sent', async (t) => {
  const { origin, upload } = await start(t)
  const files = {
    'Zoë #1 100% & co.txt': 'odd name',
    'index.html': '<script>alert(1)</script>',
    'logo.svg': '<svg xmlns="http://www.w3.org/2000/svg"/>',
    'notes.txt': 'real '.repeat(500),
    'notes.txt.gz': gzipSync('planted'),
  }
  t.strictSame(await (await upload(files)).json(), { saved: Object.keys(files) })
  const page = await (await fetch(origin)).text()
  t.match(page, 'Zoë #1 100% &amp; co.txt')
  const links = [...page.matchAll(/<a href="(\/files\/.+?)"/g)].map(([, href]) => href)
  t.equal(links.length, 5)
  for (const href of links) {
    const response = await fetch(origin + href)
    t.strictSame(
      Buffer.from(await response.arrayBuffer()),
      Buffer.from(files[decodeURIComponent(href.slice(7))]),
      href,
    )
    t.match(Object.fromEntries(response.headers), {
      'content-disposition': /^attachment/,
      'content-security-policy': 'sandbox',
      'x-content-type-options': 'nosniff',
    })
  }
  t.equal((await fetch(`${origin}/files/`)).status, 404)
  t.strictSame(await (await upload({ 'notes.txt': 'again' })).json(), { saved: ['notes-1.txt'] })
  t.equal((await upload({ 'a.txt': 'a' }, 'text/html')).headers.get('location'), '/')
})

t.test('a file over 10 MB is refused, and nothing of its request is kept', async (t) => {
  const { folder, origin, upload } = await start(t)
  const files = { 'small.txt': 'small', 'large.bin': Buffer.alloc(10 * MB + 1) }
  t.match(await (await upload(files)).json(), { status: 413, detail: '10 MB' })
  const page = await upload(files, 'text/html')
  t.equal(page.status, 413)
  t.match(await page.text(), /class="wrong">[^<]*10 MB/)
  t.equal((await upload({})).status, 400)
  t.equal((await fetch(origin, { method: 'POST', body: new FormData() })).status, 403)
  t.strictSame(await readdir(folder), [])
  t.equal((await upload({ 'a.bin': Buffer.alloc(10 * MB), 'b.bin': Buffer.alloc(10 * MB) })).status, 201)
})
