import type { FastifyInstance, onResponseHookHandler, RouteOptions } from 'fastify'
import type { FormatRegistry } from '../../lib/codecs/registry.js'
import { mediaConfigOf } from '../../lib/contracts/media.js'
import { addRouteConfig, nameOfRoute } from '../../lib/contracts/routes.js'
import { toList } from '../../lib/core/helpers.js'
import { checkOptions, is } from '../../lib/core/options.js'
import { addRouteHooks } from '../../lib/http/hooks.js'
import { contentOf, contentSchemasOf } from '../../lib/http/route-schemas.js'
import type { SchemaCompiler } from '../../lib/schemas/compiler.js'
import { mentionsUpload } from '../../lib/schemas/dialects/index.js'
import { bodyCheck, formatCheck } from './body-checks.js'
import { BodyPlan, kBodyPlan } from './body-plan.js'
import { readListedTypes, type Parse } from './parser.js'
import { keepRawBody } from './raw-body.js'
import { takeRequestSchemas } from './request-schemas.js'
import { takeResponseSchemas } from './response-schemas.js'
import { RouteSchemas } from './route-schemas.js'
import { Spool } from './spool.js'

/** Gives each route that is declared from here on what its schemas and its `config` ask for, and no more. */
export function watchRoutes(
  app: FastifyInstance,
  compiler: SchemaCompiler,
  formats: FormatRegistry,
  memory: number,
  parse: Parse,
): void {
  let pending: (() => unknown)[] | undefined = []
  const atStart = (step: () => unknown): void => void (pending === undefined ? step() : pending.push(step))
  const checkBody = bodyCheck(formats)

  app.addHook('onRoute', function (route) {
    const schemas = route.schema && new RouteSchemas(route, this, compiler, atStart)
    const isBound = schemas !== undefined && takeRequestSchemas(schemas).includes('body')
    if (schemas !== undefined) takeResponseSchemas(schemas)
    keepRawBodies(route)
    const isBodyless = toList<string>(route.method).every((method) => method === 'GET' || method === 'HEAD')
    if (isBodyless && mediaConfigOf(route).protobuf === undefined) return

    const bodyLimit = route.bodyLimit ?? this.initialConfig.bodyLimit!
    const spools = isBound ? mentionsUpload(contentSchemasOf(route.schema!.body)) : bodyLimit > memory
    const plan = new BodyPlan(route, isBound, spools)
    addRouteConfig(route, { [kBodyPlan]: plan })
    atStart(() => {
      plan.start(this, compiler, formats)
      if (plan.listed.some((type) => formats.forMediaType(type) === undefined)) readListedTypes(this, parse)
    })
    if (spools) addRouteHooks(route, 'onResponse', 'last', removeTemporaryFiles)
    const { consumes } = mediaConfigOf(route)
    if (consumes !== undefined || (isBound && contentOf(route.schema!.body)))
      addRouteHooks(route, 'preParsing', 'first', formatCheck(plan, formats))
    addRouteHooks(route, 'preParsing', 'first', checkBody)
  })
  app.addHook('onReady', (done) => {
    const steps = pending!
    pending = undefined
    for (const step of steps) step()
    done()
  })
}

function keepRawBodies(route: RouteOptions): void {
  const rawBody = route.config?.rawBody
  if (rawBody === undefined) return
  checkOptions(`The config of ${nameOfRoute(route)}`, { rawBody }, { rawBody: is.boolean })
  if (!rawBody) return
  addRouteHooks(route, 'preParsing', 'first', (request, reply, stream, done) => {
    keepRawBody(request, stream).then(
      (copy) => done(null, copy),
      (error: Error) => {
        // The client may still be sending.
        reply.header('connection', 'close')
        done(error)
      },
    )
  })
}

const removeTemporaryFiles: onResponseHookHandler = (request, _reply, done) => {
  Spool.release(request)
  done()
}
