import { isOnlyDescribed } from '../contracts/services.js'
import { IrisError } from '../core/errors.js'
import {
  bind,
  constantBinding,
  loggerBinding,
  replyBinding,
  requestBinding,
  type Binding,
} from './bindings.js'
import type { Dependency } from './dependencies.js'
import { isInjectable } from './injectable.js'
import type { AppLifetime } from './lifetimes.js'
import { Overrides } from './overrides.js'
import { box } from './pending.js'
import { recipeOf, type Provider, type Recipe } from './recipes.js'
import { isKey, LOGGER, nameOf, REPLY, REQUEST, type Class, type Key } from './token.js'

/** The path through the dependency graph, for error messages. Its first link may be a method and not a key. */
type DependencyPath = readonly { name: string; key?: Key; depth?: number }[]

const describe = (chain: DependencyPath, ...rest: string[]): string =>
  [...chain.map(({ name }) => name), ...rest].join(' -> ')

/** The providers of one Fastify scope. It works out each key's graph once, and refuses one that cannot work. */
export class Injector {
  readonly lifetime: AppLifetime
  readonly #recipes = new Map<Key, Recipe>()
  readonly #bindings = new Map<Key, Binding>()
  /** The injectors of the scopes around this one, from the app's down, and this one last. */
  readonly #ancestry: readonly Injector[]
  /** Singletons that are planned and not yet made, each after its dependencies. */
  readonly #unstarted: Pick<Binding, 'get'>[]
  readonly #overrides: Overrides<Injector>
  /** The services that plugins offer. A provider of the same key wins over one. */
  readonly #builtIn: ReadonlyMap<object, () => unknown>

  constructor(outer: Injector | { lifetime: AppLifetime; builtIn: ReadonlyMap<object, () => unknown> }) {
    const isRoot = !(outer instanceof Injector)
    this.#builtIn = isRoot ? outer.builtIn : outer.#builtIn
    this.#ancestry = isRoot ? [this] : [...outer.#ancestry, this]
    this.#unstarted = isRoot ? [] : outer.#unstarted
    this.#overrides = isRoot ? new Overrides() : outer.#overrides
    this.lifetime = outer.lifetime
    this.#bindings.set(REQUEST, requestBinding).set(REPLY, replyBinding)
  }

  /**
   * Adds providers that win in every scope of the app. Call it before `add`. Once all of this registration's
   * providers are there, `plan` checks their graphs; once every scope has loaded, `check` reports the idle ones.
   */
  override(providers: readonly Provider[]): { plan: () => void; check: (hasControllers: boolean) => void } {
    const overrides = providers.map((provider, index) => ({
      provider,
      recipe: recipeOf(provider, `overrides[${index}]`),
      owner: this,
    }))
    this.#overrides.add(overrides)
    const keys = new Set(overrides.map(({ recipe }) => recipe.key))
    return {
      plan: () => keys.forEach((key) => this.#providerOf(key)!.#build(key, [])),
      check: (hasControllers) => {
        for (const key of keys) if (!this.#isBuiltIn(key)) this.#overrides.check(key, hasControllers)
      },
    }
  }

  /** Adds providers, and checks their graphs whether or not anything uses them. */
  add(providers: readonly Provider[]): void {
    const recipes = providers.map((provider, index) => recipeOf(provider, `providers[${index}]`))
    for (const recipe of recipes) {
      this.#overrides.listed.set(recipe.key, recipe.scope)
      if (this.#overrides.get(recipe.key) !== undefined) continue
      if (this.#bindings.has(recipe.key)) {
        throw new IrisError(
          'IRIS_PLUGIN_ORDER',
          `${nameOf(recipe.key)} is in use already, so a later provider cannot replace it. List both in one ` +
            "'providers', or register this one in a group.",
        )
      }
      this.#recipes.set(recipe.key, recipe)
    }
    for (const { key } of recipes) this.plan(key)
  }

  /** Adds a step to `start`, after the singletons planned so far. It may be `Pending`. */
  atStart(step: () => unknown): void {
    this.#unstarted.push({ get: step })
  }

  /** Makes the singletons planned so far. */
  async start(): Promise<void> {
    if (isOnlyDescribed()) return
    for (const binding of this.#unstarted.splice(0)) await box(binding.get(this.lifetime))
  }

  plan(key: Key, chain: DependencyPath = []): Binding {
    if (!isKey(key)) {
      throw new IrisError('IRIS_INJECT_UNKNOWN', 'A dependency is a class or a token. Is an import circular?')
    }
    let binding = this.#bindings.get(key)
    if (binding === undefined) {
      this.#overrides.wanted.add(key)
      const provider = this.#providerOf(key)
      if (provider === undefined && this.#isBuiltIn(key))
        return key === LOGGER ? loggerBinding : constantBinding(this.#builtIn.get(key)!())
      binding =
        provider === undefined || provider === this ? this.#build(key, chain) : provider.plan(key, chain)
      this.#bindings.set(key, binding)
    }
    return binding
  }

  #providerOf(key: Key): Injector | undefined {
    return this.#overrides.get(key)?.owner ?? this.#ancestry.findLast((each) => each.#recipes.has(key))
  }

  #isBuiltIn(key: Key): boolean {
    return key === LOGGER || this.#builtIn.has(key)
  }

  #knows(key: Key): boolean {
    return (
      isInjectable(key) ||
      this.#isBuiltIn(key) ||
      this.#bindings.has(key) ||
      this.#providerOf(key) !== undefined
    )
  }

  #build(key: Key, outer: DependencyPath): Binding {
    const ownDepth = this.#ancestry.length - 1
    if (!this.#knows(key)) throw missingProvider(key, outer)
    if (outer.some((link) => link.key === key && link.depth === ownDepth)) {
      throw new IrisError(
        'IRIS_INJECT_CYCLE',
        `${nameOf(key)} depends on itself: ${describe(outer, nameOf(key))}. Move what they share into a service of its own.`,
      )
    }
    const override = this.#overrides.recipeFor(key)
    const listed = this.#recipes.get(key)
    const recipe = override ?? listed ?? recipeOf(key as Class, nameOf(key))
    const chain = [...outer, { name: recipe.name, key, depth: ownDepth }]
    const dependencies = recipe.dependencies.map((each, index) =>
      this.#planDependency(each, index, recipe, chain),
    )

    const held = dependencies.find((each) => each?.requestChain !== undefined)?.requestChain
    if (recipe.scope === 'singleton' && held !== undefined) {
      throw new IrisError(
        'IRIS_INJECT_SCOPE',
        `The singleton ${recipe.name} would keep one request's ${held.at(-1)} for all others: ` +
          `${describe(chain, ...held)}. Give it { scope: 'request' }, or pass the value as an argument.`,
      )
    }

    // A class that is not listed belongs to the outermost scope that has all it needs, so groups share it.
    const needed =
      listed === undefined ? Math.max(0, ...dependencies.map((each) => each?.depth ?? 0)) : ownDepth
    const depth = override === undefined ? needed : 0
    const bindings = this.#ancestry[depth]!.#bindings
    if (!bindings.has(key)) {
      const binding = bind(recipe, dependencies, depth, this.lifetime)
      bindings.set(key, binding)
      if (binding.isSingleton) this.#unstarted.push(binding)
    }
    return bindings.get(key)!
  }

  #planDependency(
    { key, optional }: Dependency,
    index: number,
    recipe: Recipe,
    chain: DependencyPath,
  ): Binding | undefined {
    if (key !== undefined && this.#knows(key)) return this.plan(key, chain)
    if (optional) return undefined
    if (key !== undefined) throw missingProvider(key, chain)
    throw new IrisError(
      'IRIS_INJECT_UNKNOWN',
      `Nothing says what argument ${index + 1} of ${recipe.name} is: ${describe(chain, '?')}. ${recipe.advice}`,
    )
  }
}

function missingProvider(key: Key, chain: DependencyPath): IrisError {
  const fix =
    typeof key === 'function' ? "Mark it @Injectable(), or add it to 'providers'." : "Add it to 'providers'."
  return new IrisError(
    'IRIS_INJECT_MISSING',
    `Nothing provides ${nameOf(key)}: ${describe(chain, nameOf(key))}. ${fix}`,
  )
}
