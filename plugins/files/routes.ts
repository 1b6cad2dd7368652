import type { FastifyInstance, RouteOptions } from 'fastify'
import { readFile } from 'node:fs/promises'
import { isIsolated } from '../../lib/contracts/isolation.js'
import { routerOptionsOf } from '../../lib/compat/router.js'
import { refuseLate } from '../../lib/contracts/late-plugins.js'
import { kUnlisted } from '../../lib/contracts/routes.js'
import { named } from '../../lib/core/helpers.js'
import { checkOptions, is, isFilePath, isOnDisk, type Rules } from '../../lib/core/options.js'
import { checkedSource, checkPath, serveRules } from './checks.js'
import { typeOf } from './content-type.js'
import { withStatic } from './fastify-static.js'
import { openFileServer } from './file-server.js'
import type { FilesOptions, ServeOptions } from './options.js'

const rules: Rules<FilesOptions> = {
  ...serveRules,
  prefix: is.text("a path that starts with '/' and has no '*'", /^\/[^*]*$/),
  favicon: isFilePath,
}

const A_DAY = 86_400

function addRoute(app: FastifyInstance, url: string, handler: RouteOptions['handler']): void {
  // Files choose their own encoding. @fastify/compress reads this switch too.
  const options = { config: { [kUnlisted]: true }, schema: { hide: true }, compress: false }
  app.route({ ...options, method: ['GET', 'HEAD'], url, handler: named('files', handler) })
}

async function addFavicon(app: FastifyInstance, path: string): Promise<void> {
  const root = { 'favicon.ico': await readFile(path) }
  const options = { root, maxAge: A_DAY, compress: false, headers: { 'content-type': typeOf(path) } }
  const server = await openFileServer(checkedSource('files', options), options)
  addRoute(app, '/favicon.ico', (request, reply) => server.serve(request, reply, 'favicon.ico'))
}

export async function addRoutes(app: FastifyInstance, options: FilesOptions): Promise<void> {
  checkOptions('files', options, rules)
  const { favicon, ...others } = options
  if (favicon !== undefined) await addFavicon(app, checkPath('files', 'favicon', favicon, 'file'))
  if (Object.values(others).every((value) => value === undefined)) return
  checkOptions('files', options, rules, ['root'])

  const served = others as ServeOptions
  const fileServer = await openFileServer(checkedSource('files', served), served)
  refuseLate(app, "The routes of 'files'", '@fastify/rate-limit')
  const prefix = (options.prefix ?? '').replace(/\/+$/, '')
  const needsBareRoute = needsRouteForPrefix(app, prefix)

  const addFolder = (scope: FastifyInstance): void => {
    addRoute(scope, `${prefix}/*`, (request, reply) =>
      fileServer.serve(request, reply, (request.params as { '*': string })['*']),
    )
    if (needsBareRoute) addRoute(scope, prefix, (request, reply) => fileServer.serve(request, reply, ''))
  }
  if (isOnDisk(served.root)) await withStatic(app, addFolder)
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
