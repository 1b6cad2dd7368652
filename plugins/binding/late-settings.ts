import type { FastifyInstance, RouteOptions } from 'fastify'
import { afterCalls } from '../../lib/compat/route-schemas.js'
import { ScopeValue } from '../../lib/compat/scopes.js'
import { nameOfRoute } from '../../lib/contracts/routes.js'
import { IrisError } from '../../lib/core/errors.js'
import { hasOnlyJsonTypes } from '../../lib/schemas/keywords.js'

/** For each scope, a plain route whose schemas were taken over because the scope had no compiler of its own. */
export const takenOver = {
  setValidatorCompiler: new ScopeValue<RouteOptions>(),
  setSerializerCompiler: new ScopeValue<RouteOptions>(),
}

/** For each scope, what to call if it gets a shared schema that Ajv refuses. */
const ajvWatchers = new ScopeValue<((id: string) => void)[]>()

/** Calls back, now or later, with the `$id` of a shared schema that is not JSON Schema, such as one with a `Type.Date`. */
export function whenAjvCannotStart(scope: FastifyInstance, callback: (id: string) => void): void {
  const refused = Object.entries(scope.getSchemas()).find(([, schema]) => !hasOnlyJsonTypes(schema))
  if (refused !== undefined) callback(refused[0])
  else ajvWatchers.set(scope, [...(ajvWatchers.own(scope) ?? []), callback])
}

/** Follows what the app sets after a route. A compiler that would have served the route stops the start. */
export function watchLateSettings(app: FastifyInstance): void {
  afterCalls(app, 'addSchema', (scope, schema) => {
    if (hasOnlyJsonTypes(schema)) return
    for (const callback of ajvWatchers.own(scope)?.splice(0) ?? []) callback((schema as { $id: string }).$id)
  })
  for (const setter of ['setValidatorCompiler', 'setSerializerCompiler'] as const) {
    afterCalls(app, setter, (scope) => {
      const route = takenOver[setter].own(scope)
      if (route === undefined) return
      throw new IrisError(
        'IRIS_PLUGIN_ORDER',
        `${setter} comes too late for ${nameOfRoute(route)}, which binding has taken over. Call it before the routes.`,
      )
    })
  }
}
