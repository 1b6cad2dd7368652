import type { FastifyInstance, RouteOptions } from 'fastify'
import { readFile, stat } from 'node:fs/promises'
import { isIsolated } from '../../lib/contracts/isolation.js'
import { answered } from '../../lib/compat/reply-send.js'
import { routerOptionsOf } from '../../lib/compat/router.js'
import { refuseLate } from '../../lib/contracts/late-plugins.js'
import { routeTableOf } from '../../lib/contracts/route-table.js'
import { kUnlisted } from '../../lib/contracts/routes.js'
import { named } from '../../lib/core/helpers.js'
import { checkOptions } from '../../lib/core/options.js'
import { describeAsset } from './asset.js'
import { typeOf } from './content-type.js'
import { rules, type FilesOptions } from './options.js'
import { respond } from './respond.js'
import { checkPath, deliveryOf, settingsOf } from './settings.js'
import { openFileServer } from './file-server.js'
import { memoryEntry } from './source.js'
import { withStatic } from './static-scope.js'

const A_DAY = 86_400

function addRoute(app: FastifyInstance, url: string, handler: RouteOptions['handler']): void {
  // Files choose their own encoding. @fastify/compress reads this switch too.
  const options = { config: { [kUnlisted]: true }, schema: { hide: true }, compress: false }
  app.route({ ...options, method: ['GET', 'HEAD'], url, handler: named('files', handler) })
}

async function addFavicon(app: FastifyInstance, path: string): Promise<void> {
  const entry = memoryEntry(await readFile(path), (await stat(path)).mtimeMs)
  const delivery = deliveryOf('files', { maxAge: A_DAY, compress: false })
  const asset = describeAsset(
    entry,
    {},
    { ...delivery, type: typeOf(path), headers: {}, throttle: undefined },
  )
  asset.plain.bytes = await entry.read()
  addRoute(app, '/favicon.ico', (_request, reply) => {
    void respond(reply, asset)
    return answered(reply)
  })
}

export async function addRoutes(app: FastifyInstance, options: FilesOptions): Promise<void> {
  checkOptions('files', options, rules)
  const { favicon, ...others } = options
  if (favicon !== undefined) await addFavicon(app, checkPath('files', 'favicon', favicon, 'file'))
  if (Object.values(others).every((value) => value === undefined)) return
  checkOptions('files', options, rules, ['root'])

  const settings = settingsOf('files', { ...others, root: others.root! })
  const fileServer = await openFileServer(settings)
  refuseLate(app, "The routes of 'files'", '@fastify/rate-limit')
  const prefix = (options.prefix ?? '').replace(/\/+$/, '')
  const needsBareRoute = needsRouteForPrefix(app, prefix)
  routeTableOf(app).watch(app)

  const addFolder = (scope: FastifyInstance): void => {
    addRoute(scope, `${prefix}/*`, (request, reply) =>
      fileServer.serve(request, reply, (request.params as { '*': string })['*']),
    )
    if (needsBareRoute) addRoute(scope, prefix, (request, reply) => fileServer.serve(request, reply, ''))
  }
  if (typeof settings.root === 'string') await withStatic(app, addFolder)
  else addFolder(app)
}

/** Whether the prefix without its final slash needs a route, to redirect it. */
function needsRouteForPrefix(app: FastifyInstance, prefix: string): boolean {
  // With `routing`, path correction adds the slash, and the bare prefix stays free for a route of the user's.
  const isCorrected =
    app.hasPlugin('fastify-iris/routing') && !isIsolated(app) && !routerOptionsOf(app).ignoreTrailingSlash
  const url = app.prefix.replace(/\/$/, '') + prefix
  const isTaken = ['GET', 'HEAD'].some((method) => app.hasRoute({ method, url }))
  return url !== '' && !isCorrected && !isTaken && (prefix !== '' || !app.prefix.endsWith('/'))
}
