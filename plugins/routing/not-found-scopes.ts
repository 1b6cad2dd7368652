// Fastify finds the not-found handler of a prefix by its exact spelling, whatever the router's settings.
// A missing path that the router reads as under a prefix is therefore routed again, in that spelling.
import type { FastifyInstance } from 'fastify'
import { changeUrl } from '../../lib/compat/raw-request.js'
import { onNotFoundHandler, routerOptionsOf } from '../../lib/compat/router.js'
import { perApp, rootOf } from '../../lib/compat/scopes.js'
import { scopesCovering } from '../../lib/contracts/scope-paths.js'
import { pathReader } from '../../lib/http/url.js'
import { spelledAs } from './not-found.js'
import { redispatch } from './redispatch.js'

/** The scopes that have a not-found handler. The first call adds the hook that leads to them. */
const handlingScopesOf = perApp((app) => {
  const scopes = new Set<FastifyInstance>()
  const sentUrls = new WeakMap<object, string>()
  rootOf(app).addHook('onRequest', function findNotFoundHandler(request, reply, done) {
    if (!request.is404) return done()
    const { raw, url, server } = request
    if (sentUrls.has(raw)) {
      changeUrl(request, sentUrls.get(raw)!)
      return done()
    }
    const [closest] = scopesCovering(request, scopes)
    if (closest === undefined || closest.prefix === server.prefix) return done()
    const spelled = spelledAs(closest.prefix, pathReader(app)(url))
    sentUrls.set(raw, url)
    changeUrl(request, spelled + url.replace(/^[^?]*/, ''))
    redispatch(reply, app, raw)
  })
  return scopes
})

export function followRouterInNotFound(app: FastifyInstance): void {
  const { caseSensitive, ignoreDuplicateSlashes, useSemicolonDelimiter } = routerOptionsOf(app)
  if (caseSensitive && !ignoreDuplicateSlashes && !useSemicolonDelimiter) return
  const scopes = handlingScopesOf(app)
  const note = (scope: FastifyInstance): void => void (scope.prefix.length > 1 && scopes.add(scope))
  note(app)
  onNotFoundHandler(app, note)
}
