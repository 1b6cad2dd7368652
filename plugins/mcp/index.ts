import type { FastifyInstance } from 'fastify'
import { isWithin, perApp, rootOf } from '../../lib/compat/scopes.js'
import { groupOf } from '../../lib/contracts/groups.js'
import { definePlugin } from '../../lib/contracts/plugin.js'
import { describeRoute, routesOf, type RouteRecord } from '../../lib/contracts/routes.js'
import { toolNames } from '../../lib/contracts/tools.js'
import { groupHookOf, type AnyGuard } from '../../lib/controllers/guard-classes.js'
import { IrisError } from '../../lib/core/errors.js'
import { toList } from '../../lib/core/helpers.js'
import { checkOptions, refuseUnset, toBytes, withDefaults } from '../../lib/core/options.js'
import { missingPeer } from '../../lib/core/peers.js'
import { asGuard } from '../../lib/results/guard.js'
import routing from '../routing/index.js'
import { keepToRoute } from './call.js'
import type { ToolOptions } from './decorator.js'
import { endpointHandler } from './endpoint.js'
import { defaults, rules, type McpOptions } from './options.js'
import { originGuard } from './origins.js'
import { toolOf, type OfferedTool } from './tools.js'

export type { McpOptions, ToolOptions }

const watchCalls = perApp((app): void => void rootOf(app).addHook('onRequest', keepToRoute))

/** The scopes of an app that have an endpoint. */
const endpointScopesOf = perApp((): FastifyInstance[] => [])

/** Offers the routes of this scope that have `@Tool` or `config.tool` to MCP clients, at `/mcp`. */
export default definePlugin<McpOptions>('mcp', { needs: [routing] }, async (app, options) => {
  checkOptions('mcp', options, rules)
  refuseUnset('mcp', options, ['use'])
  const { path, origins, use, maxResultSize, ...identity } = withDefaults(defaults, options)
  const sdk = await import('@modelcontextprotocol/server').catch(
    missingPeer('@modelcontextprotocol/server', "The plugin 'mcp'"),
  )
  watchCalls(app)
  endpointScopesOf(app).push(app)

  const tools = new Map<string, OfferedTool>()
  app.addHook('onReady', async () => {
    for (const record of routesFor(app)) {
      const tool = await toolOf(record, tools)
      tools.set(tool.definition.name, tool)
      toolNames.set(record, tool.definition.name)
    }
  })
  const guards = toList<AnyGuard>(use).map((guard) => asGuard(groupHookOf(guard, app, 'mcp')))
  app.route({
    // The SDK answers GET and DELETE with the 405 that tells a client of 2025 to do without them.
    method: ['POST', 'GET', 'DELETE'],
    url: path,
    exposeHeadRoute: false,
    schema: { hide: true },
    // A client has no CSRF token. The check of its origin serves in place of one.
    config: { csrf: false },
    onRequest: [originGuard(origins), ...guards],
    handler: endpointHandler(sdk, tools, identity, toBytes(maxResultSize), app.log),
  })
})

/** The marked routes that this scope's endpoint serves. A call keeps its host, so it cannot reach another subdomain. */
function routesFor(app: FastifyInstance): RouteRecord[] {
  const serves = (scope: FastifyInstance, record: RouteRecord): boolean =>
    isWithin(record.scope, scope) && groupOf.nearest(scope)?.subdomain === record.subdomain
  const marked = routesOf(app).filter(({ scope, options }) => options.config?.tool && isWithin(scope, app))
  const stray = marked.find((record) => !endpointScopesOf(app).some((scope) => serves(scope, record)))
  if (stray !== undefined) {
    throw new IrisError(
      'IRIS_TOOL',
      `${describeRoute(stray)} is a tool on the subdomain '${stray.subdomain}', which has no endpoint. ` +
        "Register 'fastify-iris/mcp' in its group.",
    )
  }
  return marked.filter((record) => serves(app, record))
}
