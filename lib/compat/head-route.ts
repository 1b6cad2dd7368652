// Relies on: the HEAD route that Fastify generates comes straight after its GET route, and has that route's
// own `onSend` hooks followed by one that drops the body. Fastify 5 also shows `onRoute` hooks the flag
// `isGeneratedHeadRoute`, which is in its typings but not in its documentation, nor in Fastify 6.
import type { FastifyInstance, RouteOptions } from 'fastify'
import { IrisError } from '../core/errors.js'
import { toList } from '../core/helpers.js'
import { perApp } from './scopes.js'

type Route = RouteOptions & { prefix?: string; routePath?: string; isGeneratedHeadRoute?: boolean }

/** The latest GET route that may get a HEAD route, and the answers so far, which later hooks must get too. */
const stateOf = perApp(() => ({
  get: undefined as Route | undefined,
  answers: new WeakMap<Route, boolean>(),
}))

/**
 * Whether this route is the HEAD route that Fastify adds to a GET route. An `onRoute` hook that asks this of
 * a HEAD route must have asked it of the GET route too.
 */
export function isGeneratedHead(app: FastifyInstance, route: Route): boolean {
  if (route.isGeneratedHeadRoute !== undefined) return route.isGeneratedHeadRoute
  const state = stateOf(app)
  if (route.method !== 'HEAD') {
    const methods = toList<string>(route.method)
    const isExposed =
      route.exposeHeadRoute ?? (app.initialConfig as { exposeHeadRoutes?: boolean }).exposeHeadRoutes
    if (methods.includes('GET'))
      state.get = isExposed !== false && !methods.includes('HEAD') ? route : undefined
    return false
  }
  if (!state.answers.has(route))
    state.answers.set(route, state.get !== undefined && isHeadOf(state.get, route))
  return state.answers.get(route)!
}

function isHeadOf(get: Route, head: Route): boolean {
  // '/' under a prefix is two routes, with the paths '' and '/'.
  const pathOf = ({ routePath }: Route): string => routePath || '/'
  const hooksOfGet = toList<unknown>(get.onSend)
  const dropsBody = toList<unknown>(head.onSend).some((hook) => !hooksOfGet.includes(hook))
  return dropsBody && head.prefix === get.prefix && pathOf(head) === pathOf(get)
}

/**
 * Returns a function for one `onRoute` hook to call with each route, before it changes the route. The
 * function counts the route's `onSend` hooks that run before a generated HEAD route drops the body.
 */
export function hooksBeforeBodyDrop(app: FastifyInstance): (route: RouteOptions) => number {
  let hooksOfGet: readonly unknown[] = []
  return (route) => {
    const hooks = toList<unknown>(route.onSend)
    if (!isGeneratedHead(app, route)) return (hooksOfGet = [...hooks]).length
    // An earlier `onRoute` hook may have added hooks after the one that drops the body. That one shifts
    // them, so it follows the last hook that has the same position on both routes.
    const count = hooks.findLastIndex((hook, position) => hook === hooksOfGet[position]) + 1
    if (count < hooks.length) return count
    throw new IrisError(
      'IRIS_COMPAT',
      `This version of Fastify gives HEAD ${route.url} no hook that drops the body. ` +
        "Install a version in the range of fastify-iris's peerDependencies.",
    )
  }
}
