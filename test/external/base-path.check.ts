import iris from 'fastify-iris'
import { once } from 'node:events'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { WebSocket } from 'ws'
import { freePorts, get as getWithHeaders, scratch } from '../plugins/hosts/support.ts'
import { appWith, listen } from '../support/app.ts'
import { startDaemon } from '../support/daemon.ts'
import { samplesOf } from '../support/docs.ts'
import { serveSample } from '../support/sample-program.ts'

const GUIDE = 'docs/guides/proxies.md'

/** The guide's nginx block for a path, pointed at `upstream`. */
const locationOf = (path: string, upstream: string) =>
  samplesOf(GUIDE, 'nginx')
    .find(({ code }) => code.startsWith(`location ${path} `))
    .code.replace('127.0.0.1:8080', upstream)

async function startNginx(t, folder: string, port: number, locations: string) {
  const spools = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (name) => `${name}_temp_path ${name};`,
  )
  // With `proxy_redirect off`, nginx mends no Location.
  const config = `daemon off; master_process off; pid nginx.pid; error_log stderr notice; events {}
      http { access_log off; proxy_redirect off; ${spools.join(' ')}
        server { listen 127.0.0.1:${port}; ${locations} } }`
  writeFileSync(join(folder, 'nginx.conf'), config)
  const env = { PATH: `${process.env.PATH}:/usr/sbin` }
  await startDaemon(t, 'nginx', ['-e', 'stderr', '-p', folder, '-c', 'nginx.conf'], /getrlimit/, env)
}

/** Each starts a proxy that serves `upstream` under /shop/. */
const PROXIES = {
  nginx: (t, folder: string, port: number, upstream: string) =>
    startNginx(t, folder, port, `${locationOf('/shop/', upstream)} location / { return 404; }`),
  async caddy(t, folder: string, port: number, upstream: string) {
    const routes = `handle_path /shop/* {\nreverse_proxy ${upstream}\n}\nhandle {\nrespond 404\n}`
    const config = join(folder, 'Caddyfile')
    writeFileSync(
      config,
      `{\nadmin off\nauto_https off\n}\nhttp://:${port} {\nbind 127.0.0.1\n${routes}\n}\n`,
    )
    await startDaemon(t, 'caddy', ['run', '--config', config], /serving initial configuration/, {
      HOME: folder,
    })
  },
}

for (const [name, start] of Object.entries(PROXIES)) {
  t.test(`behind ${name}, which strips a prefix`, async (t) => {
    const options = {
      routing: { basePath: '/shop' },
      rewrite: { redirectMatch: ['301 /old/(.*) /$1'] },
      files: { root: t.testdir({ sub: { 'a.txt': 'a' } }), prefix: '/files', list: true },
      ...{ openapi: true, sessions: true, csrf: true, realtime: true },
    }
    const app = await appWith(t, iris, options, { trustProxy: 'loopback' })
    app.get('/cart', { name: 'cart' }, () => 'empty')
    app.get('/basket', (_request, reply) => reply.redirect(app.urlFor('cart')))
    app.post(
      '/in',
      { config: { csrf: 'origin' } },
      async (request) => ((await request.session).set('user', 'ann'), 'in'),
    )
    app.socket(
      '/who',
      async (socket, request) => void socket.send(String((await request.session).get('user'))),
    )
    const [port] = await freePorts(1)
    await start(t, scratch(t), port, new URL(await listen(app)).host)
    const origin = `http://127.0.0.1:${port}`
    async function get(path: string, from = origin) {
      const response = await fetch(new URL(path, from))
      return { status: response.status, url: response.url, body: await response.text() }
    }

    for (const path of ['/shop/cart/', '/shop/basket', '/shop/old/cart'])
      t.same(await get(path), { status: 200, url: `${origin}/shop/cart`, body: 'empty' }, path)

    const pages = { docs: 9, 'docs/': 9, 'docs/static/index.html': 9, 'files/sub': 2 }
    for (const [path, count] of Object.entries(pages)) {
      const { url, body } = await get(`/shop/${path}`)
      const links = await Promise.all(
        [...body.matchAll(/(?:href|src)="([^"]+)"/g)].map(([, link]) => get(link, url)),
      )
      t.same(
        links.map(({ status }) => status),
        Array(count).fill(200),
        path,
      )
    }
    const { servers } = JSON.parse((await get('/shop/docs/json')).body)
    t.equal((await get(`${servers[0].url}/cart`)).body, 'empty')

    const signedIn = await fetch(`${origin}/shop/in`, { method: 'POST', headers: { origin } })
    const cookie = `sid=stale; ${signedIn.headers.get('set-cookie').split(';')[0]}`
    const socket = new WebSocket(`ws://127.0.0.1:${port}/shop/who`, { headers: { cookie, origin } })
    t.equal(String((await once(socket, 'message'))[0]), 'ann')
    socket.terminate()
  })
}

/** Runs a program of the guide behind the guide's nginx block for `path`, and returns the proxy's origin. */
async function behindNginx(t, file: string, path: string): Promise<string> {
  const upstream = await serveSample(t, GUIDE, file)
  const [port] = await freePorts(1)
  await startNginx(t, scratch(t), port, locationOf(path, new URL(upstream).host))
  return `http://127.0.0.1:${port}`
}

t.test("the guide's app sees the client's host, and not the headers that the client made up", async (t) => {
  const origin = await behindNginx(t, 'main.ts', '/')
  const headers = {
    host: 'example.com',
    'x-forwarded-for': '203.0.113.7',
    'x-forwarded-host': 'other.example',
    'x-forwarded-proto': 'https',
  }
  const { body } = await getWithHeaders(`${origin}/whoami`, { headers })
  t.strictSame(JSON.parse(body), { ip: '127.0.0.1', host: 'example.com', protocol: 'http' })
  t.equal((await fetch(`${origin}/ready`)).status, 200)
})

t.test("the guide's shop redirects within its prefix", async (t) => {
  const origin = await behindNginx(t, 'shop.ts', '/shop/')
  const response = await fetch(`${origin}/shop/basket`)
  t.strictSame([response.url, await response.text()], [`${origin}/shop/cart`, 'empty'])
})

t.test("the guide's clientIp reads the header of a trusted peer", async (t) => {
  const origin = await serveSample(t, GUIDE, 'real-ip.ts')
  t.equal(await (await fetch(origin, { headers: { 'x-real-ip': '203.0.113.7' } })).text(), '203.0.113.7')
})
