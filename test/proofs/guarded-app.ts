import Fastify from 'fastify'
import iris, { basicAuth, Controller, Get, Req, Route, serveFiles, serverOptions, Use } from 'fastify-iris'
import files from 'fastify-iris/files'
import { mkdir, writeFile } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import { bare } from '../support/app.js'
import { tempFolder } from '../support/run.js'

/** No other answer has this length, so a HEAD gives it away too. */
export const SECRET = 'top-secret'.padEnd(777, '.')

export interface Target {
  path: string
  method?: string
  host?: string
}

/** Each kind of guarded thing, plainly spelled. */
export const TARGETS: Record<string, Target> = {
  'a controller': { path: '/admin/users' },
  'a typed parameter': { path: '/admin/users/7' },
  'a method beside a public one': { path: '/movies/7', method: 'DELETE' },
  'a fixed segment beside a public parameter': { path: '/movies/drafts' },
  'a cached method': { path: '/movies/takings' },
  'a group': { path: '/office/report' },
  'a cached route in a group': { path: '/office/cached' },
  'a mounted app in a group': { path: '/office/app/data' },
  'a mounted plugin in a group': { path: '/office/plugin/data' },
  'files in a group': { path: '/office/papers/plan.txt' },
  'a guard of a mounted app': { path: '/shop/orders' },
  'a cached route of a mounted app': { path: '/shop/totals' },
  'a file that a mounted app guards': { path: '/shop/stock.txt' },
  'a subdomain': { path: '/panel', host: 'admin.example.com' },
  'a wildcard subdomain': { path: '/panel', host: 'eu.staff.example.com' },
  'a folder inside the public one': { path: '/private/plan.txt' },
  'its index': { path: '/private/' },
  'a file inside the public folder': { path: '/report.txt' },
  'a file with a capital and an accent': { path: '/R%C3%A9sum%C3%A9.txt' },
  'a file with delimiters': { path: '/a+b@c.txt' },
  'files behind a template': { path: '/invoices/7' },
  'files behind a path template': { path: '/letters/2020/may.txt' },
  'files of a guarded extension': { path: '/pay.csv' },
  'an index of a guarded extension': { path: '/team/index.html' },
  'files behind a group': { path: '/board/minutes.txt' },
  'files behind a mount': { path: '/archive/old.txt' },
}

const FILES = [
  ...['private/plan.txt', 'private/index.html', 'report.txt', 'report.txt.gz', 'Résumé.txt', 'a+b@c.txt'],
  ...['invoices/7', 'letters/2020/may.txt', 'board/minutes.txt', 'archive/old.txt'],
  ...['pay.csv', 'pay.csv.gz', 'team/index.html'],
]

async function publicFolder(t): Promise<string> {
  const root = await tempFolder(t)
  for (const name of FILES) {
    await mkdir(dirname(join(root, name)), { recursive: true })
    await writeFile(join(root, name), SECRET)
  }
  await writeFile(join(root, 'open.txt'), 'open')
  return root
}

/** `entered` gets the `X-Try` header of each request that a guarded method runs for. */
export async function guardedApp(t, routerOptions, routing, entered: Set<unknown>) {
  const guard = basicAuth({ users: { admin: 'password' } })
  const secret = (request) => (entered.add(request.headers['x-try']), SECRET)
  const guarded = { onRequest: guard }
  const cache = { key: () => 'all', ttl: 3600 }

  @Controller('/admin')
  @Use(guard)
  class AdminController {
    GetUsers(@Req() request) {
      return secret(request)
    }

    @Get('/users/{id:int}')
    user(_id: number, @Req() request) {
      return secret(request)
    }
  }

  @Controller('/movies', { by: '{name:string}' })
  class MovieController {
    GetBy(_name: string) {
      return 'open'
    }

    @Use(guard)
    DeleteBy(_name: string, @Req() request) {
      return secret(request)
    }

    @Use(guard)
    GetDrafts(@Req() request) {
      return secret(request)
    }

    @Use(guard)
    @Route({ cache })
    GetTakings(@Req() request) {
      return secret(request)
    }
  }

  const root = await publicFolder(t)
  const app = bare(t, serverOptions({ routerOptions }))
  await app.register(iris, {
    controllers: [AdminController, MovieController],
    routing,
    rewrite: { redirectMatch: ['0 /old/(.*) /$1', '0 /(.*)\\.json /$1?format=json', '308 /moved/(.*) /$1'] },
    files: { root, list: true, cache: true },
    cache: true,
    cors: true,
    compress: { minSize: '4kb' },
    sessions: true,
    realtime: true,
  })

  app.all('/go', (request, reply) => forward(reply, request.query.to))
  app.all('/via/*', (request, reply) => forward(reply, `/${request.params['*']}`))
  app.get('/cached-go', { cache }, (request, reply) => forward(reply, request.query.to))
  app.get('/private/*', guarded, serveFiles({ root: join(root, 'private') }))
  for (const path of [
    '/report.txt',
    '/Résumé.txt',
    '/a+b@c.txt',
    '/invoices/{id:int}',
    '/letters/{name:path}',
  ])
    app.get(path, guarded, secret)

  // It stands at the same place in the router as the public folder.
  app.get('/{name:path regexp(.*\\.csv|team/.*\\.html)}', guarded, secret)

  app.group('/board', { use: guard }, (board) => board.register(files, { root: join(root, 'board') }))
  app.group('/archive', { use: guard }, (archive) => archive.mount('/', Fastify().get('/old.txt', secret)))
  app.group('/office', { use: guard }, async (office) => {
    office.get('/report', secret)
    office.get('/cached', { cache }, secret)
    office.mount('/app', Fastify({ routerOptions }).get('/data', secret))
    office.mount('/plugin', async (scope) => void scope.get('/data', secret))
    await office.register(files, { prefix: '/papers', root: { 'plan.txt': SECRET } })
  })
  for (const subdomain of ['admin', '*.staff'])
    app.group('', { subdomain, use: guard }, (scope) => scope.get('/panel', { cache }, secret))
  app.get('/panel', { cache }, () => 'open')

  // Its router keeps the defaults, so the two apps may read one URL differently.
  const shop = Fastify()
  await shop.register(iris, { routing, cache: true, files: { root: { 'stock.txt': SECRET } } })
  shop.get('/orders', guarded, secret)
  shop.get('/totals', { ...guarded, cache }, secret)
  shop.get('/stock.txt', guarded, secret)
  app.mount('/shop', shop)
  return app
}

function forward(reply, to) {
  return /^\/(?!\/)/.test(to) && typeof to === 'string' ? reply.forward(to) : reply.code(400).send()
}
