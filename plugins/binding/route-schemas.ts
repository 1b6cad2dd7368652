import type { FastifyInstance, FastifySchema, RouteOptions } from 'fastify'
import { hideFromCompilers } from '../../lib/compat/route-schemas.js'
import { kOrigin, nameOfRoute } from '../../lib/contracts/routes.js'
import type { SchemaCompiler } from '../../lib/schemas/compiler.js'
import { fromJsonSchema, isBuilt, type AnySchema } from '../../lib/schemas/dialects/index.js'
import type { Part } from './sources.js'

type Schemas = FastifySchema & Partial<Record<Part | 'query', unknown>>

/** The schemas of one route, with what both `RequestSchemas` and `ResponseSchemas` need to take them over. */
export class RouteSchemas {
  readonly schemas: Schemas
  readonly isController: boolean
  #hidden: Record<string, unknown> | undefined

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

  hideFromFastify(replacements: Record<string, unknown>): void {
    if (this.#hidden === undefined)
      this.atStart(hideFromCompilers(this.route, this.scope, (this.#hidden = {})))
    Object.assign(this.#hidden, replacements)
  }
}

/** `request.compileValidationSchema` and its kin may bring plain JSON Schema to a route's compiler. */
export function asSchema(schema: unknown): AnySchema {
  return isBuilt(schema) ? schema : fromJsonSchema(schema as object)
}
