import type { FastifyInstance, FastifySchema, RouteOptions } from 'fastify'
import { interceptCompilers, type Build, type Compile, type Offer } from '../../lib/compat/route-schemas.js'
import { kOrigin, nameOfRoute } from '../../lib/contracts/routes.js'
import type { RequestPart } from '../../lib/http/route-schemas.js'
import { linearUniqueItems } from '../../lib/schemas/bind/unique-items.js'
import type { SchemaCompiler } from '../../lib/schemas/compiler.js'
import { isSchema, type AnySchema } from '../../lib/schemas/dialects/index.js'
import { hasOnlyJsonTypes } from '../../lib/schemas/keywords.js'
import { validatorFor } from './validators.js'

type Schemas = FastifySchema & Partial<Record<RequestPart | 'query', unknown>>

/** The schemas of one route, with what both `RequestSchemas` and `ResponseSchemas` need to take them over. */
export class RouteSchemas {
  readonly schemas: Schemas
  readonly isController: boolean

  /** `atStart` runs a step once all shared schemas are known. An error there keeps its code, unlike one in a compiler. */
  constructor(
    readonly route: RouteOptions,
    readonly scope: FastifyInstance,
    readonly compiler: SchemaCompiler,
    readonly atStart: (step: () => unknown) => void,
  ) {
    const schemas = route.schema as Schemas
    this.schemas = { querystring: schemas.query, ...schemas }
    this.isController = kOrigin in (route.config ?? {})
  }

  /** Names one of the schemas in an error. */
  place(part: string): string {
    return `The ${part} schema of ${nameOfRoute(this.route)}`
  }
}

/** Fastify's Ajv, without the shared schemas that would stop it, such as one with a `Type.Date`. */
function buildAjv(build: Build, shared: Record<string, unknown>, options: { plugins?: unknown[] }): Compile {
  const readable = Object.entries(shared).filter(([, schema]) => hasOnlyJsonTypes(schema))
  return build(Object.fromEntries(readable), {
    ...options,
    plugins: [linearUniqueItems, ...(options.plugins ?? [])],
  })
}

/** Opens the seam to Fastify's compilers. It also gets the TypeBox schemas that a handler has Fastify compile. */
export function takeCompilers(app: FastifyInstance, compiler: SchemaCompiler): void {
  let hasStarted = false
  app.addHook('onReady', (done) => {
    hasStarted = true
    done()
  })
  const inHandler =
    (compile: (schema: AnySchema) => unknown): Offer =>
    ({ schema }, isAppsOwn) =>
      hasStarted && !isAppsOwn && isSchema(schema) ? compile(schema) : undefined
  interceptCompilers(app, buildAjv, {
    validatorCompiler: inHandler((schema) =>
      validatorFor(() => compiler.binder(schema, 'The schema given to the request', app)),
    ),
    serializerCompiler: inHandler((schema) =>
      compiler.jsonWriter(schema, 'The schema given to the reply', app),
    ),
  })
}
