import type { FastifyInstance, FastifyRequest, RouteOptions } from 'fastify'
import { mediaConfigOf } from '../../lib/contracts/media.js'
import { nameOfRoute } from '../../lib/contracts/routes.js'
import { IrisError } from '../../lib/core/errors.js'
import { once } from '../../lib/core/helpers.js'
import { addRouteHooks } from '../../lib/http/hooks.js'
import { contentOf, variantsOf } from '../../lib/http/route-schemas.js'
import { allowBigIntsOn } from '../../lib/results/send.js'
import type { Binder } from '../../lib/schemas/bind/binder.js'
import {
  explained,
  hasOwnValidator,
  isBoundByDefault,
  isBuilt,
  mayGiveBigInt,
  mentionsRule,
  mentionsUpload,
  type AnySchema,
} from '../../lib/schemas/dialects/index.js'
import { schemasIn, unknownKeywordsOf, unmarkedKeywordsOf } from '../../lib/schemas/keywords.js'
import { checkStyles } from '../../lib/schemas/styles.js'
import { takenOver, whenAjvCannotStart } from './late-settings.js'
import { asSchema, type RouteSchemas } from './route-schemas.js'
import { BIND, LOCATIONS, PARTS, type Part } from './sources.js'
import { bindingHook, validatorFor } from './validators.js'

type KeywordsOf = typeof unknownKeywordsOf

/** Takes over those request schemas of one route that are of TypeBox 0.34, or a controller's. Any other stays with Fastify. */
export class RequestSchemas {
  constructor(private readonly owner: RouteSchemas) {}

  /** Gives the parts that it binds. */
  bind(): Part[] {
    const { route, scope } = this.owner
    const schemas = this.owner.schemas
    const given = PARTS.filter((part) => schemas[part] !== undefined)
    const ours = given.filter((part) => this.#takes(part))
    if (ours.length === 0) return ours

    const usesKeywords = (keywordsOf: KeywordsOf): boolean =>
      ours.some(
        (part) =>
          !hasOwnValidator(schemas[part]) && mayUseAppKeywords(variantsOf(schemas[part]), scope, keywordsOf),
      )
    const needsAjv = scope.validatorCompiler === undefined && usesKeywords(unknownKeywordsOf)
    // Under `content`, Fastify would validate nothing for a request that has no body.
    const isMixed =
      needsAjv ||
      contentOf(schemas.body) !== undefined ||
      given.some((part) => part !== 'cookies' && !ours.includes(part))
    const inHook = ours.filter((part) => isMixed || part === 'cookies')
    if (inHook.length < ours.length) route.validatorCompiler = this.#validatorCompiler(ours)
    if (inHook.length > 0) {
      const steps = inHook.map((part) => this.#step(part))
      addRouteHooks(route, 'preValidation', 'last', bindingHook(steps, route.attachValidation === true))
    }
    if (isMixed) {
      const keys = ours.includes('querystring') ? [...ours, 'query'] : ours
      this.owner.hideFromFastify(Object.fromEntries(keys.map((key) => [key, undefined])))
      if (needsAjv && given.every((part) => part === 'cookies' || ours.includes(part)))
        this.#setUpAjv(usesKeywords)
    }
    if (
      !this.owner.isController &&
      ours.some((part) => mayGiveBigInt(variantsOf(schemas[part]), part === 'body'))
    )
      allowBigIntsOn(route)
    return ours
  }

  /**
   * The scope's Ajv may know the app's own keywords. Fastify sets it up only for a route that has no validator
   * compiler, and a schema for a part that it knows by that name, which `cookies` and `query` are not.
   */
  #setUpAjv(usesKeywords: (keywordsOf: KeywordsOf) => boolean): void {
    const schema = this.owner.route.schema!
    if ((schema.body ?? schema.querystring ?? schema.params ?? schema.headers) === undefined) {
      schema.headers = {}
      this.owner.hideFromFastify({ headers: undefined })
      this.owner.atStart(() => delete this.owner.route.schema!.headers && delete schema.headers)
    }
    whenAjvCannotStart(this.owner.scope, (id) => {
      this.owner.route.validatorCompiler ??= this.#validatorCompiler([])
      this.owner.atStart(() => {
        if (!usesKeywords(unmarkedKeywordsOf)) return
        const message = `The unknown keywords in the schema of ${nameOfRoute(this.owner.route)} are not enforced: Fastify's Ajv cannot start, since the shared schema '${id}' has a type that JSON lacks. Write such a rule with Refine, or an annotation with the prefix 'x-'.`
        process.emitWarning(message, { code: 'IRIS_SCHEMA' })
      })
    })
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
    // No other compiler can apply these.
    if (mentionsRule(variants) || mentionsUpload(variants)) return true
    if (scope.validatorCompiler !== undefined) return false
    takenOver.setValidatorCompiler.set(scope, route)
    return true
  }

  #binder(schema: AnySchema, part: string): () => Binder {
    const binder = once(() => {
      const made = this.owner.compiler.binder(schema, this.owner.place(part), this.owner.scope)
      if (part in LOCATIONS)
        explained(this.owner.place(part), () => checkStyles(made.shape, LOCATIONS[part as Part]))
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

  #validatorCompiler(parts: readonly Part[]): RouteOptions['validatorCompiler'] {
    return ({ schema, httpPart }) => {
      const part = parts.find((each) => each === httpPart)
      return validatorFor(part, this.#binder(asSchema(schema), httpPart ?? 'given'))
    }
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

/** Whether a schema has a keyword that we do not know, or refers to a schema that has one or is not yet added. */
function mayUseAppKeywords(
  root: unknown,
  scope: FastifyInstance,
  keywordsOf: KeywordsOf,
  seen = new Set<string>(),
): boolean {
  return schemasIn(root).some((schema) => {
    if (keywordsOf(schema).length > 0) return true
    const id = typeof schema.$ref === 'string' ? schema.$ref.split('#')[0]! : ''
    if (id === '' || seen.has(id) || schemasIn(root).some(({ $id }) => $id === id)) return false
    const shared = scope.getSchema(id)
    return shared === undefined || mayUseAppKeywords(shared, scope, keywordsOf, seen.add(id))
  })
}
