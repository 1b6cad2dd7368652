import { hasReplySerializer } from '../../lib/compat/reply-serializer.js'
import { hasAppsCompiler, offerCompiler } from '../../lib/compat/route-schemas.js'
import { toError } from '../../lib/core/errors.js'
import { isRecord, once } from '../../lib/core/helpers.js'
import { bareMediaType } from '../../lib/http/headers.js'
import { addRouteHooks } from '../../lib/http/hooks.js'
import { responseSchemaFor, variantsOf } from '../../lib/http/route-schemas.js'
import { fromJsonSchema, isSchema, type AnySchema } from '../../lib/schemas/dialects/index.js'
import { Outline } from '../../lib/schemas/outline.js'
import { openBuiltIns } from '../../lib/schemas/write/open-built-ins.js'
import type { RouteSchemas } from './route-schemas.js'

const isBound = (schema: unknown): boolean => variantsOf(schema).every(isSchema)

/** Takes over those response schemas of one route that are of TypeBox 0.34, or a controller's. Any other stays with Fastify. */
export class ResponseSchemas {
  constructor(private readonly owner: RouteSchemas) {}

  takeOver(): void {
    const { route, scope, isController } = this.owner
    const responses = Object.entries((this.owner.schemas.response ?? {}) as Record<string, unknown>)
    const ours = responses.filter(([, schema]) => isBound(schema))
    if (route.serializerCompiler !== undefined) return
    if (isController && ours.length < responses.length && !hasAppsCompiler(scope, 'serializerCompiler'))
      this.#openBuiltIns()
    if (ours.length === 0) return
    offerCompiler(scope, route, 'serializerCompiler', ({ schema, httpStatus = 'any' }, isAppsOwn) => {
      if (!isSchema(schema) || (isAppsOwn && !isController)) return undefined
      if (
        !Object.values(route.schema!.response as object)
          .flatMap(variantsOf)
          .includes(schema)
      )
        return undefined
      this.owner.atStart(() => this.#shape(schema, httpStatus))
      const write = once(() => this.#writer(schema, httpStatus))
      return (value: unknown) => write()(value)
    })
  }

  /** Keeps a controller's result whole under a plain JSON Schema, which Fastify's serializer writes. */
  #openBuiltIns(): void {
    const outlines = new Map<object, Outline | undefined>()
    addRouteHooks(this.owner.route, 'preSerialization', 'last', (_request, reply, payload, done) => {
      const mediaType = bareMediaType(String(reply.getHeader('content-type')))
      const schema = responseSchemaFor(this.owner.schemas, reply.statusCode, mediaType)
      if (!isRecord(schema) || isSchema(schema) || hasReplySerializer(this.owner.scope))
        return done(null, payload)
      if (!outlines.has(schema)) outlines.set(schema, this.#outline(schema))
      const outline = outlines.get(schema)
      let opened: unknown
      try {
        opened = outline === undefined ? payload : openBuiltIns(payload, outline)
      } catch (error) {
        return done(toError(error))
      }
      done(null, opened)
    })
  }

  /** `undefined` for a schema that Fastify's serializer can read and the schema reader cannot. */
  #outline(schema: object): Outline | undefined {
    try {
      return Outline.of(
        this.owner.compiler.shape(fromJsonSchema(schema), this.owner.place('response'), this.owner.scope),
      )
    } catch {
      return undefined
    }
  }

  #shape(schema: AnySchema, status: string): unknown {
    return this.owner.compiler.outputShape(schema, this.owner.place(`${status} response`), this.owner.scope)
  }

  #writer(schema: AnySchema, status: string | number): (value: unknown) => string {
    return this.owner.compiler.jsonWriter(schema, this.owner.place(`${status} response`), this.owner.scope)
  }
}
