// The one seam to Fastify's compilers, on `setSchemaController`. Beyond its documentation, it relies on these:
// - A scope inherits `addSchema` and the setters of compilers, so they can be wrapped.
// - Fastify calls `bucket` as a method of the controller's options, which hold the factory that is in use.
// - A compiler is told the URL that a route had before the `onRoute` hooks ran.
// - Fastify copies a schema of headers, to lower its keys, only if its prototype is that of a literal.
// - Fastify sets up a scope's validator compiler for a route whose schema has `params`, enumerable or not.
// - Fastify tells one of Ajv's validators by its `schemaEnv`, and hands it the request as `parentData`.
import type { FastifyInstance, FastifyRequest, RouteOptions } from 'fastify'
import { isRecord, memoized, once, onNewApp } from '../core/helpers.js'
import { perApp, ScopeValue, wrapMethod } from './scopes.js'

const KINDS = {
  validatorCompiler: { setter: 'setValidatorCompiler', builder: 'buildValidator' },
  serializerCompiler: { setter: 'setSerializerCompiler', builder: 'buildSerializer' },
} as const

export type CompilerKind = keyof typeof KINDS

/** What Fastify asks a compiler for. */
export interface Definition {
  schema: unknown
  method: string | string[]
  url: string
  httpPart?: string
  httpStatus?: string
}

export type Compile = (definition: Definition) => unknown
export type Build = (shared: Record<string, unknown>, options: object) => Compile
type Factory = Record<(typeof KINDS)[CompilerKind]['builder'], Build>

/** Gives our function for a schema, or `undefined` to leave it to the compiler behind the seam, which `theirs` calls. */
export type CompilerOffer = (definition: Definition, isAppsOwn: boolean, theirs: () => unknown) => unknown

/** What stands behind the seam: a compiler of the app's own, or else Fastify's builder with the server's options. */
export type Behind = { compiler: () => Compile } | { build: Build; options: object }

const originals = new WeakMap<object, unknown>()
const missedCopies = new WeakSet<object>()
const defaultBuilders = new WeakSet<Build>()
const kWatched = Symbol('watched')

/** Fastify keeps a copy of a shared schema without its symbols, which hold transforms and uploads. */
function watch(app: FastifyInstance): void {
  if (kWatched in app) return
  Object.defineProperty(app, kWatched, { value: true })
  for (const copy of Object.values(app.getSchemas())) missedCopies.add(copy as object)
  wrap(app, 'addSchema', (scope, schema: { $id?: string }, add) => {
    add(schema)
    const copy = schema.$id === undefined ? undefined : scope.getSchema(schema.$id)
    if (isRecord(copy)) originals.set(copy, schema)
  })
  const { compilersFactory, isCustomValidatorCompiler, isCustomSerializerCompiler } = controllerOptionsOf(app)
  if (!isCustomValidatorCompiler) defaultBuilders.add(compilersFactory.buildValidator)
  if (!isCustomSerializerCompiler) defaultBuilders.add(compilersFactory.buildSerializer)
}

// An app may add a schema, or set a factory, before any plugin of ours has loaded.
onNewApp(watch)

/** A shared schema as the app wrote it. */
export function sharedSchema(scope: FastifyInstance, id: string): unknown {
  const copy = scope.getSchema(id) as object
  return originals.get(copy) ?? copy
}

/** Whether only Fastify's copy of a shared schema is left, since it was added before this module could see it. */
export function isMissedCopy(schema: unknown): boolean {
  return missedCopies.has(schema as object)
}

function wrap<Value>(
  app: FastifyInstance,
  method: 'addSchema' | 'setSchemaController' | (typeof KINDS)[CompilerKind]['setter'],
  around: (scope: FastifyInstance, value: Value, next: (value: unknown) => void) => void,
): void {
  wrapMethod(app, method, function (original, [value]) {
    around(this, value as Value, (given) => original.call(this, given))
    return this
  })
}

interface ControllerOptions {
  compilersFactory: Factory
  isCustomValidatorCompiler: boolean
  isCustomSerializerCompiler: boolean
}

/** No API reads these. The call is made on a child of the scope, and so changes nothing. */
function controllerOptionsOf(scope: FastifyInstance): ControllerOptions {
  const found: ControllerOptions[] = []
  ;(Object.create(scope) as FastifyInstance).setSchemaController({
    bucket(this: ControllerOptions) {
      found.push(this)
      return undefined as never
    },
  })
  return found[0]!
}

const offersOf = perApp(() => new Map<string, CompilerOffer[]>())
const behind = new WeakMap<object, Behind>()
const withAppsValidator = new ScopeValue<true>()

/** A schema for which no validator is made. Compiling it only has Fastify set up the scope's compiler. */
const NOTHING = {}

/** '/' under a prefix is declared once, and compiled with and without its slash. */
function keyOf(kind: CompilerKind, url: string): string {
  return `${kind} ${url.replace(/\/$/, '')}`
}

/**
 * Puts the seam before each compiler that the scope and those made later inside it have or get. `buildAjv`
 * calls Fastify's own builder of validators. `unlisted` is asked for what no route has offered.
 */
export function interceptCompilers(
  app: FastifyInstance,
  buildAjv: (build: Build, ...values: Parameters<Build>) => Compile,
  unlisted: Record<CompilerKind, CompilerOffer>,
): void {
  watch(app)
  const kinds = Object.keys(KINDS) as CompilerKind[]
  const offers = offersOf(app)
  const ourBuilders = new WeakSet<Build>()

  function seam(kind: CompilerKind, theirs: () => Compile, what: Behind = { compiler: theirs }): Compile {
    const compile: Compile = (definition) => {
      if (definition.schema === NOTHING) return undefined
      const askThem = (): unknown => theirs()(definition)
      for (const offer of [...(offers.get(keyOf(kind, definition.url)) ?? []), unlisted[kind]]) {
        const ours = offer(definition, 'compiler' in what, askThem)
        if (ours !== undefined) return ours
      }
      return askThem()
    }
    behind.set(compile, what)
    return compile
  }

  function before(kind: CompilerKind, theirs: Compile): Compile {
    return behind.has(theirs) ? theirs : seam(kind, () => theirs)
  }

  function builderFor(scope: FastifyInstance, kind: CompilerKind, build: Build): Build {
    if (ourBuilders.has(build)) return build
    const isDefault = defaultBuilders.has(build)
    const isValidator = kind === 'validatorCompiler'
    if (isValidator && !isDefault) withAppsValidator.set(scope, true)
    let defaults: Behind | undefined
    const ours: Build = (shared, options) => {
      const theirs = once(() =>
        isValidator && isDefault ? buildAjv(build, shared, options) : build(shared, options),
      )
      return seam(kind, theirs, isDefault ? (defaults ??= { build, options }) : undefined)
    }
    ourBuilders.add(ours)
    return ours
  }

  for (const kind of kinds) {
    wrap(app, KINDS[kind].setter, (scope, compiler: Compile, set) => {
      if (kind === 'validatorCompiler') withAppsValidator.set(scope, true)
      set(before(kind, compiler))
    })
  }
  wrap(app, 'setSchemaController', (scope, options: { compilersFactory?: Partial<Factory> }, set) => {
    if (options.compilersFactory === undefined) return set(options)
    const inUse = controllerOptionsOf(scope).compilersFactory
    const builders = kinds.map((kind) => {
      const { builder } = KINDS[kind]
      return [builder, builderFor(scope, kind, options.compilersFactory![builder] ?? inUse[builder])]
    })
    set({ ...options, compilersFactory: Object.fromEntries(builders) as Factory })
  })
  app.addHook('onRoute', (route) => {
    route.validatorCompiler &&= before('validatorCompiler', route.validatorCompiler as Compile) as never
  })
  app.setSchemaController({ compilersFactory: {} })
  // A new controller forgets a compiler that was set, as soon as it gets a shared schema.
  for (const kind of kinds) if (app[kind] !== undefined) app[KINDS[kind].setter](app[kind] as never)
}

/** Lets a route take some of its schemas from the compiler that would get them. Call it in an `onRoute` hook. */
export function offerCompiler(
  scope: FastifyInstance,
  route: RouteOptions,
  kind: CompilerKind,
  offer: CompilerOffer,
): void {
  const { prefix, routePath } = route as RouteOptions & { prefix: string; routePath: string }
  const [offers, key] = [offersOf(scope), keyOf(kind, prefix + routePath)]
  const forRoute: CompilerOffer = (definition, ...rest) =>
    String(definition.method) === String(route.method) ? offer(definition, ...rest) : undefined
  offers.set(key, [...(offers.get(key) ?? []), forRoute])
}

/** Whether the app has given the scope a validator compiler, or a factory of them, so far. */
export function hasAppsValidator(scope: FastifyInstance): boolean {
  return withAppsValidator.nearest(scope) === true
}

/** What stands behind the seam of a scope's validators. It is known once Fastify has set them up. */
export function validatorBehind(scope: FastifyInstance): Behind | undefined {
  return scope.validatorCompiler && behind.get(scope.validatorCompiler)
}

/** Has Fastify set up the scope's validators at the start, for a route that may give it nothing to compile. */
export function setUpValidatorsFor(route: RouteOptions): void {
  if (route.validatorCompiler !== undefined || route.schema?.params !== undefined) return
  route.schema = Object.defineProperty({ ...route.schema }, 'params', { value: NOTHING, writable: true })
}

/** The same, during a request. */
export function setUpValidators(request: FastifyRequest): void {
  if (request.server.validatorCompiler === undefined) request.compileValidationSchema(NOTHING)
}

const UNLIKE_A_LITERAL = {}

/** A copy of a schema of headers that Fastify hands to the compiler as it is. */
export const keptAsItIs = memoized(
  (schema: object) => Object.setPrototypeOf({ ...schema }, UNLIKE_A_LITERAL) as object,
)

/** Makes Fastify call a validator with `{ parentData: request }` as its second argument. */
export function receivingRequest<Validator extends object>(validate: Validator): Validator {
  return Object.assign(validate, { schemaEnv: true })
}
