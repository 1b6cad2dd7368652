import type { FastifyRequest } from 'fastify'
import {
  hasAppsCompiler,
  keptAsItIs,
  offerCompiler,
  setUpValidatorsFor,
} from '../../lib/compat/route-schemas.js'
import { mediaConfigOf } from '../../lib/contracts/media.js'
import { IrisError } from '../../lib/core/errors.js'
import { once } from '../../lib/core/helpers.js'
import { addRouteHooks } from '../../lib/http/hooks.js'
import { contentOf, variantsOf } from '../../lib/http/route-schemas.js'
import { allowBigIntsOn } from '../../lib/results/send.js'
import type { Binder } from '../../lib/schemas/bind/binder.js'
import {
  adopt,
  explained,
  isBoundByDefault,
  isBuilt,
  mayGiveBigInt,
  mentionsRule,
  mentionsUpload,
  type AnySchema,
} from '../../lib/schemas/dialects/index.js'
import { checkStyles } from '../../lib/schemas/styles.js'
import type { RouteSchemas } from './route-schemas.js'
import { BIND, LOCATIONS, PARTS, type Part } from './sources.js'
import { bindingHook, validatorFor } from './validators.js'

/** Takes over those request schemas of one route that are of TypeBox 0.34, or a controller's. Any other stays with Fastify. */
export class RequestSchemas {
  constructor(private readonly owner: RouteSchemas) {}

  /** Gives the parts that it binds. */
  bind(): Part[] {
    const { route, scope, schemas, isController } = this.owner
    const ours = PARTS.filter((part) => schemas[part] !== undefined && this.#takes(part))
    // Fastify compiles no schema of cookies or of a socket's messages, but its Ajv may have rules for them.
    const needsSetUp = ours.includes('cookies') || 'wsHandler' in route
    if (ours.includes('headers')) {
      const headers = keptAsItIs(adopt(schemas.headers, 'input', this.owner.place('headers')))
      route.schema = { ...route.schema, headers }
    }
    if (needsSetUp) setUpValidatorsFor(route)
    if (ours.length === 0) return ours

    // Under `content`, Fastify would validate nothing for a request that has no body.
    const inHook = ours.filter((part) => part === 'cookies' || contentOf(schemas[part]) !== undefined)
    if (inHook.length > 0) {
      const steps = inHook.map((part) => this.#step(part))
      addRouteHooks(route, 'preValidation', 'last', bindingHook(steps, route.attachValidation === true))
    }
    offerCompiler(scope, route, 'validatorCompiler', ({ schema, httpPart }, isAppsOwn) => {
      const part = ours.find((each) => each === httpPart)
      if (part === undefined || (isAppsOwn && !this.#isOursAlone(part))) return undefined
      if (!variantsOf((route.schema as Record<Part, unknown>)[part]).includes(schema)) return undefined
      if (inHook.includes(part)) return () => true
      return validatorFor(
        part,
        this.#binder((part === 'headers' ? schemas.headers : schema) as AnySchema, part),
      )
    })
    if (!isController && ours.some((part) => mayGiveBigInt(variantsOf(schemas[part]), part === 'body')))
      allowBigIntsOn(route)
    return ours
  }

  /** On a plain route, the validator compiler of the route or the app comes first. Fastify never validates cookies. */
  #takes(part: Part): boolean {
    const { route, scope } = this.owner
    const variants = variantsOf(this.owner.schemas[part])
    if (part === 'cookies') return variants.every(isBuilt)
    if (!variants.every(isBoundByDefault)) return false
    if (this.owner.isController) return true
    if (route.validatorCompiler !== undefined) {
      if (!mentionsRule(variants)) return false
      const message = `${this.owner.place(part)} has a Refine rule, which the route's validatorCompiler would not apply. Remove one of them.`
      throw new IrisError('IRIS_SCHEMA', message)
    }
    return !hasAppsCompiler(scope, 'validatorCompiler') || this.#isOursAlone(part)
  }

  /** No other compiler can bind a controller's argument, or apply a `Refine` or an `Upload`. */
  #isOursAlone(part: Part): boolean {
    const variants = variantsOf(this.owner.schemas[part])
    return this.owner.isController || mentionsRule(variants) || mentionsUpload(variants)
  }

  #binder(schema: AnySchema, part: Part): () => Binder {
    const binder = once(() => {
      const made = this.owner.compiler.binder(schema, this.owner.place(part), this.owner.scope)
      explained(this.owner.place(part), () => checkStyles(made.shape, LOCATIONS[part]))
      const shapes = [made.shape, ...(made.shape.members ?? []).map(({ shape }) => shape)]
      const reason = shapes.map(({ library }) => library?.lacksJsonSchema).find(Boolean)
      const isJson =
        part === 'body' &&
        (mediaConfigOf(this.owner.route).consumes ?? []).every((each) => /json$/.test(each))
      if (reason === undefined || isJson) return made
      throw new IrisError('IRIS_SCHEMA', `${this.owner.place(part)} cannot be used: ${reason}.`)
    })
    this.owner.atStart(binder)
    return binder
  }

  #step(part: Part): (request: FastifyRequest) => Promise<void> | undefined {
    const schema = this.owner.schemas[part]
    const content = contentOf(schema)
    if (content === undefined) {
      const binder = this.#binder(schema as AnySchema, part)
      return (request) => BIND[part](request, binder())
    }
    const binders = new Map(
      Object.entries(content).map(([type, entry]) => [type, this.#binder(entry.schema as AnySchema, part)]),
    )
    const [first] = binders.values()
    if (first === undefined)
      throw new IrisError('IRIS_SCHEMA', `${this.owner.place(part)} lists no media type.`)
    return (request) => BIND[part](request, (binders.get(request.mediaType ?? '') ?? first)())
  }
}
