import { ScopeValue } from '../compat/scopes.js'
import { isOnlyDescribed } from '../contracts/services.js'
import { IrisError } from '../core/errors.js'
import { bind, BUILT_IN_BINDINGS, constantBinding, type Binding } from './bindings.js'
import { declarationOf } from './injectable.js'
import type { AppLifetime } from './lifetimes.js'
import type { Overrides } from './overrides.js'
import { box } from './pending.js'
import { recipeOf, type Recipe } from './recipes.js'
import { isKey, nameOf, type Class, type Key } from './token.js'

/** The path through the dependency graph, for error messages. Its first link may be a method and not a key. */
type DependencyPath = readonly { name: string; key?: Key; injector?: Injector }[]

const describe = (chain: DependencyPath, ...rest: string[]): string =>
  [...chain.map(({ name }) => name), ...rest].join(' -> ')

/** What all the injectors of one app share. */
interface AppServices {
  lifetime: AppLifetime
  overrides: Overrides<Injector>
  /** The services that plugins offer. A provider of the same key wins over one. */
  offered: ReadonlyMap<object, () => unknown>
  /** What `start` has yet to do: make each singleton after its dependencies, and check it. A step may be `Pending`. */
  unstarted: ((lifetime: AppLifetime) => unknown)[]
}

/** A scope's injector. Writer: `mvc`. Reader: the guard classes of groups. */
export const injectorOf = new ScopeValue<Injector>()

/** The providers of one Fastify scope. It works out each key's graph once, and refuses one that cannot work. */
export class Injector {
  readonly lifetime: AppLifetime
  readonly #recipes = new Map<Key, Recipe>()
  readonly #bindings = new Map<Key, Binding>()
  /** The injectors of the scopes around this one, from the app's down, and this one last. */
  readonly #ancestry: readonly Injector[]

  constructor(
    readonly app: AppServices,
    outer?: Injector,
  ) {
    this.lifetime = app.lifetime
    this.#ancestry = outer === undefined ? [this] : [...outer.#ancestry, this]
  }

  /** Adds providers, and overrides that win in every scope. It checks their graphs whether or not anything uses them. */
  add(providers: readonly Recipe[], overriding: readonly Recipe[]): void {
    const { overrides } = this.app
    overrides.add(overriding, this)
    for (const given of providers) {
      // What stands in for a class has its scope, or all requests would share one caller.
      const recipe = { ...given, scope: given.scope ?? declarationOf(given.key)?.scope }
      overrides.listed.set(recipe.key, recipe.scope)
      if (overrides.byKey.has(recipe.key)) continue
      if (this.#bindings.has(recipe.key)) {
        throw new IrisError(
          'IRIS_PLUGIN_ORDER',
          `${nameOf(recipe.key)} is in use already, so a later provider cannot replace it. List both in one ` +
            "'providers', or register this one in a group.",
        )
      }
      this.#recipes.set(recipe.key, recipe)
    }
    for (const { key } of providers) this.plan(key)
    for (const { key } of overriding) this.#providerOf(key)!.#build(key, [])
  }

  /** Makes the singletons planned so far. */
  async start(): Promise<void> {
    if (isOnlyDescribed()) return
    for (const step of this.app.unstarted.splice(0)) await box(step(this.lifetime))
  }

  plan(key: Key, chain: DependencyPath = []): Binding {
    if (!isKey(key))
      throw new IrisError('IRIS_INJECT_UNKNOWN', 'A dependency is a class or a token. Is an import circular?')
    const binding = this.#find(key, chain)
    if (binding !== undefined) return binding
    const fix =
      typeof key === 'function'
        ? "Mark it @Injectable(), or add it to 'providers'."
        : "Add it to 'providers'."
    throw new IrisError(
      'IRIS_INJECT_MISSING',
      `Nothing provides ${nameOf(key)}: ${describe(chain, nameOf(key))}. ${fix}`,
    )
  }

  /** Whether the key needs no provider, since it is ours or a plugin's. */
  isBuiltIn(key: Key): boolean {
    return BUILT_IN_BINDINGS.has(key) || this.app.offered.has(key)
  }

  /** The key's binding, or `undefined` if nothing provides it. */
  #find(key: Key, chain: DependencyPath): Binding | undefined {
    if (this.#bindings.has(key)) return this.#bindings.get(key)
    const provider = this.#providerOf(key) ?? (declarationOf(key) && this)
    if (provider === undefined && !this.isBuiltIn(key)) return undefined
    this.app.overrides.wanted.add(key)
    if (provider === undefined)
      return BUILT_IN_BINDINGS.get(key) ?? constantBinding(this.app.offered.get(key)!())
    const binding = provider === this ? this.#build(key, chain) : provider.plan(key, chain)
    this.#bindings.set(key, binding)
    return binding
  }

  #providerOf(key: Key): Injector | undefined {
    return (
      this.app.overrides.byKey.get(key)?.owner ?? this.#ancestry.findLast((each) => each.#recipes.has(key))
    )
  }

  #build(key: Key, outer: DependencyPath): Binding {
    if (outer.some((link) => link.key === key && link.injector === this)) {
      throw new IrisError(
        'IRIS_INJECT_CYCLE',
        `${nameOf(key)} depends on itself: ${describe(outer, nameOf(key))}. Move what they share into a service of its own.`,
      )
    }
    const override = this.app.overrides.recipeFor(key)
    const listed = this.#recipes.get(key)
    const recipe = override ?? listed ?? recipeOf(key as Class, nameOf(key))
    const chain = [...outer, { name: recipe.name, key, injector: this }]
    const dependencies = recipe.dependencies.map(({ key, optional }, index) => {
      if (optional) return key && this.#find(key, chain)
      if (key === undefined) throw unknownArgument(recipe, index, chain)
      return this.plan(key, chain)
    })

    const held = dependencies.find((each) => each?.requestChain !== undefined)?.requestChain
    const scope = recipe.scope ?? (held !== undefined && isController(recipe) ? 'request' : 'singleton')
    if (scope === 'singleton' && held !== undefined) {
      throw new IrisError(
        'IRIS_INJECT_SCOPE',
        `The singleton ${recipe.name} would keep one request's ${held.at(-1)} for all others: ` +
          `${describe(chain, ...held)}. Give it { scope: 'request' }, or pass the value as an argument.`,
      )
    }

    // A class that is not listed belongs to the outermost scope that has all it needs, so groups share it.
    const needed = listed
      ? this.#ancestry.length - 1
      : Math.max(0, ...dependencies.map((each) => each?.depth ?? 0))
    const depth = override === undefined ? needed : 0
    const bindings = this.#ancestry[depth]!.#bindings
    if (!bindings.has(key)) {
      const binding = bind(recipe, scope, dependencies, depth, this.lifetime)
      bindings.set(key, binding)
      if (binding.isSingleton) this.app.unstarted.push(binding.get)
    }
    return bindings.get(key)!
  }
}

function isController({ type }: Recipe): boolean {
  return type !== undefined && declarationOf(type)?.isController === true
}

function unknownArgument(recipe: Recipe, index: number, chain: DependencyPath): IrisError {
  const decorator = isController(recipe)
    ? "@Controller('/path', { inject: [...] })"
    : '@Injectable({ inject: [...] })'
  const advice =
    recipe.type === undefined
      ? "Add it to the provider's 'inject' list."
      : `List the constructor's dependencies in ${decorator}, even if there are none, or put @Inject(token) on the argument. ` +
        "If its class comes from 'import type', remove 'type': such an import is erased. " +
        'An interface has no value at run time, and tsx and esbuild emit no types at all.'
  return new IrisError(
    'IRIS_INJECT_UNKNOWN',
    `Nothing says what argument ${index + 1} of ${recipe.name} is: ${describe(chain, '?')}. ${advice}`,
  )
}
