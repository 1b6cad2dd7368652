import type { FastifyInstance, FastifySchema, RouteOptions } from 'fastify'
import {
  interceptCompilers,
  type Build,
  type Compile,
  type CompilerOffer,
} from '../../lib/compat/route-schemas.js'
import { kOrigin, nameOfRoute } from '../../lib/contracts/routes.js'
import type { RequestPart } from '../../lib/http/route-schemas.js'
import { linearUniqueItems } from '../../lib/schemas/bind/unique-items.js'
import type { SchemaCompiler } from '../../lib/schemas/compiler.js'
import {
  describeSchema,
  fromJsonSchema,
  isBuilt,
  isSchema,
  type AnySchema,
} from '../../lib/schemas/dialects/index.js'
import { hasOnlyJsonTypes, schemasIn } from '../../lib/schemas/keywords.js'
import { descendants, type Keywords, type Shape } from '../../lib/schemas/shape.js'
import { validatorFor } from './validators.js'

type Schemas = FastifySchema & Partial<Record<RequestPart | 'query', unknown>>

/** The schemas of one route, with what `takeRequestSchemas` and `takeResponseSchemas` need to take them over. */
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

  /**
   * The shape of a JSON Schema or a TypeBox 1 schema that is Fastify's to compile. It is `undefined` for one that
   * Fastify can read and the schema reader cannot.
   */
  shapeOfPlain(plain: unknown): Shape | undefined {
    try {
      return this.compiler.shape(asOwnSchema(plain), this.place('plain'), this.scope)
    } catch {
      return undefined
    }
  }

  /** The same, if it has a schema that passes `test`. */
  shapeWith(plain: unknown, test: (schema: Keywords) => boolean): Shape | undefined {
    return this.has(plain, test) ? this.shapeOfPlain(plain) : undefined
  }

  /** Whether `test` holds for the schema, or for one that it holds or refers to. */
  has(plain: unknown, test: (schema: Keywords) => boolean): boolean {
    const written = schemasIn(plain)
    if (written.some(test)) return true
    if (!written.some(({ $ref }) => $ref !== undefined)) return false
    const { shape } = describeSchema(plain, 'input', this.scope)
    return [...descendants(shape)].some(({ schema }) => schemasIn(schema).some(test))
  }
}

export function asOwnSchema(plain: unknown): AnySchema {
  return isBuilt(plain) ? plain : fromJsonSchema(plain as object)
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
    (compile: (schema: AnySchema) => unknown): CompilerOffer =>
    ({ schema }, isAppsOwn) =>
      hasStarted && !isAppsOwn && isSchema(schema) ? compile(schema) : undefined
  interceptCompilers(app, buildAjv, {
    validatorCompiler: inHandler((schema) =>
      validatorFor((value) =>
        compiler.binder(schema, 'The schema given to the request', app).bind(value, 'typed'),
      ),
    ),
    serializerCompiler: inHandler((schema) =>
      compiler.jsonWriter(schema, 'The schema given to the reply', app),
    ),
  })
}
