import fc from 'fast-check'
import iris, { Controller, HttpError, serveFiles } from 'fastify-iris'
import basicAuth from 'fastify-iris/basic-auth'
import files from 'fastify-iris/files'
import fs from 'node:fs'
import { createServer } from 'node:net'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import t from 'tap'
import { appWith, bare, collectLogs, listen, refuses } from '../../support/app.js'
import { ask, folderOf } from './folder.js'

const refuse = async (): Promise<never> => {
  throw new HttpError(401)
}

t.test('nothing outside the root, and no dotfile', async (t) => {
  const base = folderOf(t, {
    'secret.txt': 'SECRET',
    'www-private/a.txt': 'SECRET',
    'www/a.txt': 'a',
    'www/.env': 'SECRET',
    'www/.git/config': 'SECRET',
    'www/.well-known/security.txt': 'contact',
    'www/.well-known/.hidden': 'SECRET',
    'www/.well-knownx': 'SECRET',
  })
  const root = join(base, 'www')
  const links = { out: '../secret.txt', up: '..', near: '../www-private', loop: 'loop', 'b.txt': 'a.txt' }
  for (const [name, target] of Object.entries(links)) fs.symlinkSync(target, join(root, name))
  fs.symlinkSync('../secret.txt', join(root, 'a.txt.gz'))
  const socket = createServer().listen(join(root, 'socket'))
  t.teardown(() => void socket.close())
  const origin = await listen(await appWith(t, files, { root, list: true }))

  for (const path of [
    ...[
      '/../secret.txt',
      '/%2e%2e/secret.txt',
      '/..%2fsecret.txt',
      '/..%5csecret.txt',
      '/%252e%252e/secret.txt',
    ],
    ...[`/${base}/secret.txt`, '/a.txt%00', '/a.txt/', `/${'x'.repeat(5000)}`],
    ...['/out', '/up/secret.txt', '/up/', '/near/a.txt', '/loop', '/socket'],
    ...['/.env', '/%2eenv', '/.git/config', '/.git/', '/.well-known/.hidden', '/.well-knownx'],
  ])
    t.equal((await ask(origin, path)).status, 404, path.slice(0, 40))
  t.equal((await ask(origin, '/b.txt')).text, 'a', 'a link within the root works')
  t.equal((await ask(origin, '/a.txt', { 'accept-encoding': 'gzip' })).text, 'a', 'a sibling cannot lead out')
  t.equal((await ask(origin, '/.well-known/security.txt')).text, 'contact')
  const listed = [...(await ask(origin, '/')).text.matchAll(/href="(.*?)"/g)].map(([, href]) => href)
  t.same(listed, ['./.well-known/', './a.txt', './b.txt'])
})

t.test('with no root, a client reaches no dotfile, dot folder or parent folder', async (t) => {
  const base = folderOf(t, {
    '.apps/.env': 'SECRET',
    '.apps/keys.txt': 'SECRET',
    '.apps/www/.env': 'SECRET',
    '.apps/www/.git/config': 'SECRET',
    '.apps/www/.a b/c.txt': 'SECRET',
    '.apps/www/a..b.txt': 'open',
    '.apps/www/node_modules/.pnpm/a.js': 'open',
    '.apps/www/.well-known/security.txt': 'open',
  })
  const dir = join(base, '.apps/www')
  const cwd = process.cwd()
  process.chdir(join(base, '.apps'))
  t.teardown(() => process.chdir(cwd))
  const app = await appWith(t, iris, { files: true })
  app.get('/stored', (_request, reply) => reply.file(join(dir, '.git/config')))
  app.get('/rooted', (_request, reply) => reply.file('config', { root: join(dir, '.git') }))
  app.get('/param/:name', ({ params }, reply) => reply.file(join(dir, params.name)))
  app.get('/query', ({ query }, reply) => reply.download(join(dir, query.name)))
  app.get('/url/:name', ({ params }, reply) => reply.file(pathToFileURL(join(dir, params.name))))
  app.post('/body', ({ body }, reply) => reply.file(join(dir, body.name)))
  app.get('/own', (_request, reply) => reply.file(join(dir, '.env')))
  app.get('/unset', (_request, reply) => reply.file(join(base, '.apps/keys.txt'), { root: undefined }))
  const statusesOf = async (name: string) => {
    const escaped = encodeURIComponent(name)
    const requests = [
      ...[`/param/${escaped}`, `/param/${escaped.replaceAll('.', '%2e')}`, `/url/${escaped}`],
      `/query?${new URLSearchParams({ name })}`,
      { method: 'POST', url: '/body', body: { name } },
    ]
    return [
      ...new Set(
        (await Promise.all(requests.map((each) => app.inject(each)))).map((each) => each.statusCode),
      ),
    ]
  }
  for (const name of [
    '.env',
    '../.env',
    '.git/config',
    'x/../.git/config',
    '.a b/c.txt',
    '../keys.txt',
    '../x/.././/keys.txt',
  ])
    t.same(await statusesOf(name), [404], name)
  for (const name of ['a..b.txt', '.well-known/security.txt', 'node_modules/.pnpm/a.js'])
    t.same(await statusesOf(name), [200], name)
  t.equal((await app.inject('/stored')).statusCode, 404, 'wherever the name came from')
  t.equal((await app.inject('/rooted')).statusCode, 200)
  t.equal((await app.inject('/own')).statusCode, 404)
  t.equal((await app.inject('/unset')).statusCode, 500, 'a root from an unset variable is not taken for none')
})

t.test('a validate that is undefined stops the start', async (t) => {
  const options = { root: { 'a.txt': 'a' }, validate: undefined }
  await refuses(t, () => appWith(t, files, options), 'IRIS_OPTION_INVALID', 'validate')
  await refuses(t, () => serveFiles(options), 'IRIS_OPTION_INVALID', 'validate')
})

t.test('a root that is a link follows its new target', async (t) => {
  const base = folderOf(t, { '1/a.txt': 'one', '2/a.txt': 'two' })
  const root = join(base, 'current')
  fs.symlinkSync('1', root)
  const app = await appWith(t, files, { root })
  t.equal((await app.inject('/a.txt')).body, 'one')
  fs.unlinkSync(root)
  fs.symlinkSync('2', root)
  t.equal((await app.inject('/a.txt')).body, 'two')
})

const GUARDED = ['private/a.txt', '@me/a.txt', 'one.txt', 'one.txt.gz', 'home/index.html', 'a;b/a.txt']

for (const server of [
  {},
  { exposeHeadRoutes: false },
  { routerOptions: { ignoreTrailingSlash: true, ignoreDuplicateSlashes: true, caseSensitive: false } },
]) {
  for (const cache of [false, true]) {
    t.test(`no spelling passes a route's guard: ${JSON.stringify({ ...server, cache })}`, async (t) => {
      const root = folderOf(t, {
        ...Object.fromEntries(GUARDED.map((name) => [name, 'SECRET'])),
        '@b.txt': 'b',
      })
      const app = await appWith(t, iris, { files: { root, cache, list: true } }, server)
      for (const url of ['/private/*', '/@me/*', '/a;b/{rest:path}', '/one.txt', '/home/index.html'])
        app.get(url, { onRequest: refuse }, () => 'SECRET')
      const origin = await listen(app)

      const spellings = (character: string): string[] => {
        const escape = `%${character.charCodeAt(0).toString(16)}`
        const others = character === '/' ? ['//', '/./', '/x/../', '\\', '%5c'] : [character.toUpperCase()]
        return [escape, escape.toUpperCase(), ...others]
      }
      const paths = [...GUARDED, 'home/', 'home'].flatMap((name) => [
        `/${name}`,
        `//${name}`,
        `/${name}/`,
        ...[...name].flatMap((character, at) =>
          spellings(character).map((other) => `/${name.slice(0, at)}${other}${name.slice(at + 1)}`),
        ),
      ])
      const served: string[] = []
      for (const path of new Set(paths)) {
        for (const method of ['GET', 'HEAD']) {
          if ((await ask(origin, path, {}, method)).status < 300) served.push(`${method} ${path}`)
        }
      }
      t.same(served, [])
      t.equal((await ask(origin, '/%40b.txt')).text, 'b')
      t.equal((await ask(origin, '/%40b.txt', {}, 'HEAD')).status, 200)
      t.notMatch((await ask(origin, '/')).text, /one\.txt"/, 'nor is a guarded file listed')
    })
  }
}

t.test('hooks, guards and CORS apply to a cache hit', async (t) => {
  const app = await appWith(t, iris, { cors: true })
  const use = async (request) => void (request.headers.authorization ?? (await refuse()))
  app.group('/team', { use }, (team) => team.register(files, { root: { 'a.txt': 'a' }, maxAge: 60 }))
  app.addHook('onSend', async (_request, reply) => void reply.header('x-seen', 'yes'))
  for (const site of ['https://a.example', undefined]) {
    const headers = { authorization: 'yes', ...(site && { origin: site }) }
    t.has((await app.inject({ url: '/team/a.txt', headers })).headers, {
      'access-control-allow-origin': site && '*',
      'x-seen': 'yes',
      'cache-control': 'max-age=60',
      vary: site ? 'Accept-Encoding' : 'Origin, Accept-Encoding',
    })
  }
  for (const method of ['GET', 'HEAD'] as const)
    t.equal((await app.inject({ url: '/team/a.txt', method })).statusCode, 401)
})

t.test('a hook that reads the URL sees its plain spelling', async (t) => {
  const app = await appWith(t, files, { root: { 'private/a.txt': 'SECRET' } })
  app.addHook('onRequest', async ({ url, headers }) => {
    if (url.startsWith('/private') && !headers.authorization) await refuse()
  })
  const origin = await listen(app)
  t.equal((await ask(origin, '/private/a.txt', { authorization: 'yes' })).status, 200)
  t.has(await ask(origin, '/%70rivate/a.txt?q'), { status: 301, headers: { location: '/private/a.txt?q' } })
})

t.test('validate is asked each time, with the name of the file that would be sent', async (t) => {
  const root = { 'a.txt': 'a', 'a.txt.gz': 'z', 'd/index.html': 'i', 'paid.txt': 'p', 'odd.txt': 'o' }
  const asked: string[] = []
  const validate = async ({ headers }, name: string) => {
    asked.push(name)
    if (name === 'paid.txt') throw new HttpError(402)
    return name === 'odd.txt' ? 'yes' : name !== headers['x-deny']
  }
  const app = await appWith(t, files, { root, validate, list: true })
  const status = async (url: string, deny = '') =>
    (await app.inject({ url, headers: { 'x-deny': deny } })).statusCode
  t.same([await status('/a.txt'), await status('/a.txt', 'a.txt'), await status('/d/')], [200, 404, 200])
  t.same(asked, ['a.txt', 'a.txt', 'd/index.html'])
  t.equal(await status('/a.txt.gz', 'a.txt'), 404, 'a sibling is refused with its original')
  t.equal(await status('/d', 'd/index.html'), 404)
  t.same([await status('/paid.txt'), await status('/odd.txt')], [402, 404])
  t.notMatch((await app.inject('/')).body, /paid|odd/)
})

t.test('where the file system ignores case, only the stored spelling is served', async (t) => {
  const root = folderOf(t, { 'private/a.txt': 'SECRET' })
  const fold = (path: string): string => root + path.slice(root.length).toLowerCase()
  const { realpath, stat } = fs
  // The module takes these functions as it loads, so a fresh copy of it is loaded while they are replaced.
  Object.assign(fs, {
    realpath: { native: (path, done) => realpath(fold(path), (error) => done(error, path)) },
    stat: (path, done) => stat(fold(path), done),
  })
  const { DiskSource } = await import(`${import.meta.resolve('#build/plugins/files/disk.js')}?folding`)
  Object.assign(fs, { realpath, stat })
  const source = new DiskSource(root)
  t.equal(await source.find('Private/a.txt'), undefined)
  t.equal((await source.find('private/a.txt')).size, 6)
  t.equal(await source.find('private/A.TXT'), undefined)
})

t.test('any name lists, links and downloads', async (t) => {
  const unit = fc.constantFrom(...'ab #%?&+;=@:\'"<>*(é日😀\n', '%20', '%2F', '..')
  const made = fc.sample(fc.string({ unit, minLength: 1, maxLength: 6 }), { seed: 5, numRuns: 80 })
  const names = [...new Set(made.map((name) => `n${name}`))]
  const root = folderOf(t, Object.fromEntries(names.map((name) => [`d é#/${name}`, name])))
  const app = await appWith(t, iris)
  app.get('/get/{name:path}', serveFiles({ root, list: true, attachments: true, cache: true }))
  const listing = await fetch(`${await listen(app)}/get/${encodeURIComponent('d é#')}`)
  const page = await listing.text()
  t.notMatch(page, /<a [^>]*>[^<]*<(?!\/a>)/, 'names stay text')

  const { parse } = await import('content-disposition')
  const saved: string[] = []
  for (const [, href] of page.matchAll(/href="(\.\/.*?)"/g)) {
    const response = await fetch(new URL(href.replaceAll('&#39;', "'"), listing.url))
    const name = await response.text()
    if (parse(response.headers.get('content-disposition') ?? '').parameters.filename === name)
      saved.push(name)
  }
  t.same(saved.sort(), names.sort())
})

t.test('a template at the place of the files keeps its own', async (t) => {
  for (const routerOptions of [{}, { ignoreTrailingSlash: true }]) {
    const root = {
      'pay.csv': 'secret',
      'pay.csv.gz': 'secret',
      'index.html': 'secret',
      'a.txt': 'open',
      'a.txt.gz': 'open',
    }
    const app = await appWith(
      t,
      iris,
      { files: { prefix: '/docs', root } },
      { routerOptions, exposeHeadRoutes: false },
    )
    app.get('/docs/{name:path regexp(.*\\.(csv|html))}', (_request, reply) => reply.code(401).send())
    const statusOf = async (method, url) => (await app.inject({ method, url })).statusCode
    t.equal(await statusOf('GET', '/docs/pay.csv'), 401)
    t.equal(await statusOf('HEAD', '/docs/pay.csv'), 404)
    t.equal(await statusOf('GET', '/docs/pay.csv.gz'), 404)
    t.equal(await statusOf('GET', '/docs/'), 404)
    t.equal(await statusOf('HEAD', '/docs/a.txt'), 200)
    t.equal(await statusOf('GET', '/docs/a.txt.gz'), 200)
  }
})

/** The paths that GET or HEAD serves. Each is asked for twice, so that the second meets the cache. */
async function served(app, paths: string[], headers = {}): Promise<string[]> {
  const found = new Set<string>()
  for (const url of [...paths, ...paths]) {
    for (const method of ['GET', 'HEAD']) {
      if ((await app.inject({ url, method, headers })).statusCode < 300) found.add(url)
    }
  }
  return [...found]
}

const filesOf = (paths: string[]) =>
  Object.fromEntries(paths.map((path) => [path.replace(/\/$/, '/index.html').slice(1), 'content']))

t.test('a segment over the limit of the router does not pass its route', async (t) => {
  for (const [plugin, limit] of [
    [iris, 100],
    [files, 100],
    [files, 30],
  ] as const) {
    const long = 'a'.repeat(limit + 1)
    const hidden = [
      `/private/${long}`,
      `/private/${long}.gz`,
      `/private/${'é'.repeat(limit + 1)}`,
      `/by/${long}/`,
      `/pdf/${long}.pdf`,
      `/span/${long}-${long}`,
      `/${long}`,
    ]
    const open = [`/open/${long}`, `/pdf/${long}.txt`]
    const options = { root: filesOf([...hidden, ...open]), list: true }
    const app = bare(t, { routerOptions: { maxParamLength: limit } })
    // Neither this guard nor the routes are visible to the plugin.
    await app.register(async (scope) => {
      scope.addHook('onRequest', refuse)
      for (const url of ['/private/:name', '/by/:id/', '/pdf/:name.pdf', '/span/:from-:to', '/:page'])
        scope.get(url, () => 'SECRET')
    })
    await app.register(plugin, plugin === iris ? { files: options } : options)
    t.same(await served(app, [...hidden, ...open]), open)
  }
})

t.test('a path that misses a guarded route or group is not served', async (t) => {
  const hidden = [
    `/private/${'a'.repeat(101)}`,
    '/PRIVATE/a.pdf',
    '/typed/a.pdf',
    '/typed/folder/',
    '/dated/1/2/3.pdf',
    '/regex/a.pdf',
    '/later/a.pdf',
    '/report-a.csv',
    '/Report-b.CSV',
    '/org/İİ/Billing/a.pdf',
    '/versioned.txt',
    '/hosted/a.pdf',
    '/sub/a.pdf',
    '/slash',
    '/home/',
    '/admin/',
    '/admin/deep/a.pdf',
    '/org/x/billing/a.pdf',
    '/begun/a.pdf',
    '/basic/a.pdf',
  ]
  const open = ['/a.pdf', '/free/a.pdf', '/uploads/a.pdf', '/administer.txt', '/report-a.txt', '/org/x/a.pdf']
  @Controller('/begun', { by: '{id:int}' })
  class Begun {
    beginRequest() {}
    GetBy(id) {
      return id
    }
  }
  const { lines, logger } = collectLogs('warn')
  const root = folderOf(t, filesOf([...hidden, ...open]))
  const options = { controllers: [Begun], files: { root, cache: true, list: true } }
  const app = await appWith(t, iris, options, { logger })
  const [guarded, secret] = [{ onRequest: refuse }, () => 'SECRET']
  for (const url of ['/private/{name:string}', '/typed/{id:int}', '/dated/{on:date}', '/{id:int}'])
    app.get(url, guarded, secret)
  for (const url of ['/regex/:id(^\\d+$)', '/report-:id(^\\d+).csv', '/slash/', '/home'])
    app.get(url, guarded, secret)
  app.get('/later/{id:int}', { preValidation: refuse }, secret)
  app.get('/versioned.txt', { ...guarded, constraints: { version: '1.0.0' } }, secret)
  app.get('/hosted/*', { ...guarded, constraints: { host: 'intranet.example' } }, secret)
  app.group('', { subdomain: 'staff', use: refuse }, (staff) => staff.get('/sub/*', secret))
  for (const prefix of ['', '/admin', '/org/{id:int}/billing']) app.group(prefix, { use: refuse }, () => {})
  app.group('/basic', (basic) => basic.register(basicAuth, { users: { ann: 'a password' } }))
  app.get('/free/{id:int}', secret).post('/uploads/{name}', guarded, secret)

  t.same(await served(app, [...hidden, ...open]), open)
  t.notMatch((await app.inject('/')).body, /admin\/|versioned|slash/, 'nor is it listed')
  t.equal(
    lines.filter(({ msg }) => /the group \/admin,/.test(String(msg))).length,
    1,
    'the log says why, once',
  )
})

t.test('files behind the same guard, or put under a guarded prefix on purpose, are served', async (t) => {
  const app = await appWith(t, iris)
  const root = { 'a/b.txt': 'b' }
  app.group('/team', { use: async () => {} }, async (team) => {
    await team.register(files, { root })
    team.get('/a/{id:int}', () => 'a')
  })
  app.group('/admin', { use: refuse }, () => {})
  await app.register(files, { prefix: '/admin/public', root })
  app.get('/own/*', serveFiles({ root })).get('/own/a/{id:int}', { onRequest: refuse }, () => 'a')
  const open = ['/team/a/b.txt', '/admin/public/a/b.txt']
  t.same(await served(app, [...open, '/own/a/b.txt']), open)
})

t.test('a single-page app does not answer for a guarded route or group', async (t) => {
  const app = await appWith(t, iris, { files: { root: { 'index.html': 'home' }, spa: true } })
  app.get('/private/{id:int}', { onRequest: refuse }, () => 'SECRET').get('/any/{name}', () => 'any')
  app.group('/admin', { use: refuse }, () => {})
  app.group('', { subdomain: 'staff', use: refuse }, (staff) => staff.get('/about', () => 'SECRET'))
  const paths = ['/private/x', `/any/${'a'.repeat(101)}`, '/admin', '/admin/users', '/about', '/page']
  t.same(await served(app, paths, { accept: 'text/html' }), ['/about', '/page'])
})

t.test("what a single-page app leaves out follows the router's letter case", async (t) => {
  const options = { files: { root: { 'index.html': 'home' }, spa: true } }
  const app = await appWith(t, iris, options, { routerOptions: { caseSensitive: false } })
  app.get('/rpc/list', () => 'list')
  t.same(await served(app, ['/API/missing', '/RPC/missing', '/Page']), ['/Page'])
})

t.test('without routing, the guarded routes that come after the plugin count', async (t) => {
  const app = await appWith(t, files, { root: filesOf(['/id/a.pdf', '/free/a.pdf']) })
  app.get('/id/:id(^\\d+$)', { preHandler: refuse }, () => 'SECRET').get('/free/:id(^\\d+$)', () => 'free')
  t.same(await served(app, ['/id/a.pdf', '/free/a.pdf']), ['/free/a.pdf'])
})

t.test('with no root, an app in a dot folder sends its files wherever it was started', async (t) => {
  const home = join(
    folderOf(t, { '.local/app/terms.html': 'terms', '.local/app/.git/config': 'SECRET' }),
    '.local/app',
  )
  const [, script] = process.argv
  process.argv[1] = join(home, 'dist/main.js')
  t.teardown(() => void (process.argv[1] = script!))
  const app = await appWith(t, files)
  app.get('/terms', (_request, reply) => reply.file(join(home, 'terms.html')))
  app.get('/config', (_request, reply) => reply.file(join(home, '.git/config')))
  t.equal((await app.inject('/terms')).body, 'terms')
  t.equal((await app.inject('/config')).statusCode, 404)
})
