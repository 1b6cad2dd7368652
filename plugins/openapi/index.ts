import type { StaticDocumentSpec } from '@fastify/swagger'
import { ownSwaggerScopes } from '../../lib/contracts/late-plugins.js'
import { definePlugin } from '../../lib/contracts/plugin.js'
import { headerOfScheme, identityHeadersOf } from '../../lib/contracts/security.js'
import { IrisError } from '../../lib/core/errors.js'
import { checkOptions, refuseUnset, withDefaults } from '../../lib/core/options.js'
import routing from '../routing/index.js'
import { documentOf } from './document.js'
import { defaults, rules, type OpenApiOptions } from './options.js'
import { addPages } from './pages.js'

export type { OpenApiOptions }

/** Describes the routes of this scope in OpenAPI 3.1, as `app.swagger()` and under `/docs`. */
export default definePlugin<OpenApiOptions>('openapi', { needs: [routing] }, async (app, options) => {
  checkOptions('openapi', options, rules)
  refuseUnset('openapi', options, ['allow', 'guard'])
  if (Object.hasOwn(app, 'swagger')) {
    throw new IrisError(
      'IRIS_PLUGIN_ORDER',
      "This scope already has 'openapi' or @fastify/swagger, which 'openapi' registers itself. Remove one, or give each a group.",
    )
  }
  const schemes = Object.values(options.components?.securitySchemes ?? {})
  identityHeadersOf(app).push(...schemes.flatMap(headerOfScheme))
  // The generator of @fastify/swagger knows neither our path templates nor types such as dates, so it gets a finished document.
  const document = {} as StaticDocumentSpec['document']
  const { default: swagger } = await import('@fastify/swagger')
  await app.register(swagger, { mode: 'static', specification: { document } })
  ownSwaggerScopes.add(app)

  const { swagger: readDocument } = app
  app.swagger = () => {
    throw new IrisError('IRIS_OPENAPI', 'app.swagger() needs every route. Call it after await app.ready().')
  }
  app.addHook('onReady', async () => {
    Object.assign(document, await documentOf(app, options))
    app.swagger = readDocument
  })

  const { path } = withDefaults(defaults, options)
  if (path !== false) await addPages(app, path, options)
})
