import type { FastifyInstance } from 'fastify'
import { mediaConfigOf } from '../../lib/contracts/media.js'
import { toList } from '../../lib/core/helpers.js'
import { contentSchemasOf } from '../../lib/http/route-schemas.js'
import type { SchemaCompiler } from '../../lib/schemas/compiler.js'
import { mentionsUpload } from '../../lib/schemas/dialects/index.js'
import { BodyPlan } from './body-plan.js'
import type { BodyReader } from './body-reader.js'
import { addBodyPlan } from './body-routes.js'
import { readListedTypes } from './parser.js'
import { keepRawBodies } from './raw-body.js'
import { takeRequestSchemas } from './request-schemas.js'
import { takeResponseSchemas } from './response-schemas.js'
import { RouteSchemas } from './route-schemas.js'

/** Gives each route that is declared from here on what its schemas and its `config` ask for, and no more. */
export function watchRoutes(app: FastifyInstance, compiler: SchemaCompiler, reader: BodyReader): void {
  const { formats, spooling } = reader
  let pending: (() => unknown)[] | undefined = []
  const atStart = (step: () => unknown): void => void (pending === undefined ? step() : pending.push(step))

  app.addHook('onRoute', function (route) {
    const schemas = route.schema && new RouteSchemas(route, this, compiler, atStart)
    const isBound = schemas !== undefined && takeRequestSchemas(schemas).includes('body')
    if (schemas !== undefined) takeResponseSchemas(schemas)
    keepRawBodies(route)
    const isBodyless = toList<string>(route.method).every((method) => method === 'GET' || method === 'HEAD')
    if (isBodyless && mediaConfigOf(route).protobuf === undefined) return

    const bodyLimit = route.bodyLimit ?? this.initialConfig.bodyLimit!
    const spools = isBound
      ? mentionsUpload(contentSchemasOf(route.schema!.body))
      : bodyLimit > spooling.memory
    const plan = new BodyPlan(route, isBound, spools)
    addBodyPlan(route, plan, formats)
    atStart(() => {
      plan.start(this, compiler, formats)
      if (plan.listed.some((type) => formats.forMediaType(type) === undefined)) readListedTypes(this, reader)
    })
  })
  app.addHook('onReady', (done) => {
    const steps = pending!
    pending = undefined
    for (const step of steps) step()
    done()
  })
}
