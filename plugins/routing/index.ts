import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { onSecondaryServer } from '../../lib/compat/app-server.js'
import { closeQueuedResponses } from '../../lib/compat/raw-request.js'
import { declaredPaths } from '../../lib/compat/router.js'
import { perApp, rootOf } from '../../lib/compat/scopes.js'
import { proxyOf, proxyPrefix } from '../../lib/contracts/forwarding.js'
import { domainsOf } from '../../lib/contracts/groups.js'
import { isIsolated } from '../../lib/contracts/isolation.js'
import { definePlugin } from '../../lib/contracts/plugin.js'
import { notFoundHandlersOf } from '../../lib/contracts/problems.js'
import { recordOf } from '../../lib/contracts/routes.js'
import { parameterTestOf } from '../../lib/contracts/scope-paths.js'
import { isOnlyDescribed, kDescribe } from '../../lib/contracts/services.js'
import { IrisError } from '../../lib/core/errors.js'
import { checkOptions, refuseOption, withDefaults } from '../../lib/core/options.js'
import { hostnameOf, subdomainOf } from '../../lib/http/domains.js'
import type { AnyGuard } from '../../lib/controllers/guard-classes.js'
import { templateIn, type UrlParams, type UrlQuery } from '../../lib/paths/template.js'
import type { GuardCheck } from '../../lib/results/guard.js'
import problems from '../problems/index.js'
import { templatesOf } from './constraints.js'
import { Declarations } from './declare.js'
import { forward, type ForwardOptions } from './forward.js'
import { group, type GroupBody, type GroupOptions } from './groups.js'
import { macrosOf, type Macros } from './macros.js'
import { mount, type Mountable } from './mount.js'
import { listRoutes, urlFor, type ListedRoute } from './names.js'
import { notFoundHandler } from './not-found.js'
import { followRouterInNotFound } from './not-found-scopes.js'
import { defaults, rules, type RoutingOptions } from './options.js'

export type { GroupOptions, ListedRoute, RoutingOptions }

declare module 'fastify' {
  interface RouteShorthandOptions {
    /** A name for `app.urlFor`. The names of the groups around the route go before it. */
    name?: string
  }
  interface FastifyInstance {
    /** Path types and functions of your own. */
    readonly macros: Macros
    /**
     * Adds routes under a prefix, in a scope of their own. Like a plugin, the function runs when the
     * app loads.
     *
     * @example
     * app.group('/admin', { name: 'admin.', use: guard }, (admin) => {
     *   admin.get('/users', { name: 'users' }, listUsers)
     * })
     */
    group(prefix: string, body: GroupBody): this
    group<const Guards extends AnyGuard | readonly AnyGuard[]>(
      prefix: string,
      options: Omit<GroupOptions, 'use'> & { use?: Guards & GuardCheck<Guards> },
      body: GroupBody,
    ): this
    /**
     * Serves another Fastify instance, or a plugin, under a prefix and behind this scope's guards.
     * The child starts and closes with this app.
     */
    mount(prefix: string, child: Mountable): this
    /**
     * The public path of a named route, with `basePath` and its values encoded. It throws for an unknown
     * name, or a value that the template would refuse.
     *
     * @example
     * app.urlFor('movie', { id: 7 }, { tab: 'cast' }) // '/movies/7?tab=cast'
     */
    urlFor(name: string, params?: UrlParams, query?: UrlQuery): string
    /** Every route, once per method and in the order declared. Automatic HEAD routes are left out. */
    listRoutes(): ListedRoute[]
  }
  interface FastifyRequest {
    /** The full name of the matched route, if it has one. */
    readonly routeName: string | undefined
    /** The labels of the `Host` header before the root domain, in lower case; or `''`. */
    readonly subdomain: string
  }
  interface FastifyReply {
    /**
     * Answers with another route of this app, without a round trip. The target's guards run.
     *
     * @example
     * return reply.forward('/movies/7', { method: 'GET' })
     */
    forward(url: string, options?: ForwardOptions): this
  }
}

const watchPipelining = perApp((app): void => {
  closeQueuedResponses(app.server)
  onSecondaryServer(app, closeQueuedResponses)
})

/** Typed path templates, groups, subdomains, mounting, route names and path correction. */
export default definePlugin<RoutingOptions>('routing', { once: true, needs: [problems] }, (app, options) => {
  checkOptions('routing', options, rules)
  const settings = withDefaults(defaults, options)
  refuseEarlierTemplates(app)
  if (options.domain !== undefined) domainsOf(app).domain = options.domain.toLowerCase()
  if (options.basePath !== undefined) setBasePath(app, options.basePath)
  if (isIsolated(app)) refuseNotFoundOptions(options)
  // A method is added for the whole app, whose `all` routes then take it.
  else if (!app.supportedMethods.includes('CONNECT')) app.addHttpMethod('CONNECT')
  templatesOf(app)
  parameterTestOf(app).accepts = (parameter, text) => macrosOf(app).accepts(parameter, text)
  if (parseInt(process.versions.node) < 24) watchPipelining(app)

  const declarations = new Declarations()
  app.addHook('onRoute', function (route) {
    declarations.add(this, route)
  })
  app.addHook('onReady', async () => declarations.compile(app))
  notFoundHandlersOf(app).set(app, notFoundHandler(app, settings))
  if (!isIsolated(app)) followRouterInNotFound(app)

  const root = rootOf(app)
  if (isOnlyDescribed() && !root.hasDecorator(kDescribe))
    root.decorate(kDescribe, async () => (await import('../../lib/description/app.js')).describeApp(root))
  app.decorate('macros', macrosOf(app))
  app.decorate('urlFor', (name, params, query) => urlFor(app, name, params, query))
  app.decorate('listRoutes', () => listRoutes(app))
  app.decorate('group', group)
  app.decorate('mount', mount)
  app.decorateRequest('routeName', {
    getter(this: FastifyRequest) {
      return recordOf(this)?.name
    },
  })
  app.decorateRequest('subdomain', {
    getter(this: FastifyRequest) {
      return subdomainOf(hostnameOf(this.headers), domainsOf(app))
    },
  })
  app.decorateReply('forward', function (this: FastifyReply, url: string, how: ForwardOptions = {}) {
    forward(this, url, how, settings.maxForwards)
    return this
  })
})

/** A template that was declared before this plugin is a literal path to the router, and would never match. */
function refuseEarlierTemplates(app: FastifyInstance): void {
  const template = declaredPaths(app).map(templateIn).find(Boolean)
  if (template === undefined) return
  if (isIsolated(app)) {
    throw new IrisError(
      'IRIS_ISOLATE',
      `A route has the path template '${template}', which 'isolate' keeps from it. Move the route into a controller.`,
    )
  }
  throw new IrisError(
    'IRIS_PLUGIN_ORDER',
    `A route with '${template}' was declared before the plugin had loaded. Write 'await app.register(...)' above it.`,
  )
}

function refuseNotFoundOptions(options: RoutingOptions): void {
  const names = ['trailingSlash', 'cleanPath', 'fixCase', 'methodNotAllowed', 'autoOptions'] as const
  const name = names.find((each) => options[each])
  if (name === undefined) return
  throw new IrisError(
    'IRIS_ISOLATE',
    `routing: option '${name}' cannot work with 'isolate', under which the app answers every request that matches no route. Remove one of them.`,
  )
}

/** Records the option `basePath`. One proxy stands before an app and all that is mounted on it, so they must agree. */
function setBasePath(app: FastifyInstance, given: string): void {
  const own = given.replace(/\/$/, '')
  proxyOf(app).basePath ||= own
  app.addHook('onReady', async () => {
    const used = proxyPrefix(app)
    if (used === own) return
    refuseOption(
      'routing',
      `option 'basePath' is '${given}' here, but '${used || '/'}' for the app as a whole. ` +
        'Set it once, on the outermost app. The prefix of a mount or a scope is added to it.',
    )
  })
}
