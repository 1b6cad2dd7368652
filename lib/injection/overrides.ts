import { IrisError } from '../core/errors.js'
import { declaredScopeOf, isInjectable } from './injectable.js'
import { recipeOf, type Provider, type Recipe } from './recipes.js'
import { nameOf, type Key } from './token.js'

export interface Override<Owner> {
  provider: Provider
  recipe: Recipe
  /** The injector that lists it, and gives it its dependencies. */
  owner: Owner
}

/** The providers that win in every scope of one app, and what the app does with their keys. */
export class Overrides<Owner> {
  readonly #byKey = new Map<Key, Override<Owner>>()
  /** The keys that some scope has in `providers`, each with the scope of its latest provider. */
  readonly listed = new Map<Key, Recipe['scope']>()
  /** The keys that something has asked for. */
  readonly wanted = new Set<Key>()

  get(key: Key): Override<Owner> | undefined {
    return this.#byKey.get(key)
  }

  /** An override that states no scope has that of what it replaces, so that requests do not share a fake user. */
  recipeFor(key: Key): Recipe | undefined {
    const override = this.#byKey.get(key)
    if (override === undefined) return undefined
    const replaced = this.listed.get(key) ?? declaredScopeOf(key)
    return recipeOf(override.provider, nameOf(key), replaced === 'inferred' ? undefined : replaced)
  }

  /** Of two in one list the last wins. Several registrations may be given the same provider. */
  add(overrides: readonly Override<Owner>[]): void {
    for (const [key, override] of new Map(overrides.map((each) => [each.recipe.key, each]))) {
      if (this.#byKey.get(key)?.provider === override.provider) continue
      if (this.#byKey.has(key) || this.listed.has(key) || this.wanted.has(key)) {
        throw new IrisError(
          'IRIS_PLUGIN_ORDER',
          `${nameOf(key)} is in use already, so its override comes too late. Give 'overrides' to the first ` +
            'registration of iris or mvc, above any group.',
        )
      }
      this.#byKey.set(key, override)
    }
  }

  /**
   * Reports an override that replaces nothing. Call it once every scope has loaded. A container with no
   * controllers is first asked for its classes after that.
   */
  check(key: Key, hasControllers: boolean): void {
    if (this.listed.has(key)) return
    const [name, isMarked, isWanted] = [nameOf(key), isInjectable(key), this.wanted.has(key)]
    if (isMarked && (isWanted || !hasControllers)) return
    const code = 'IRIS_OVERRIDE_UNUSED'
    const fix = 'Override the very class or token that is injected'
    if (!isMarked && !isWanted) {
      throw new IrisError(
        code,
        `The override of ${name} replaces nothing: no scope provides that key, and nothing asks for it. ${fix}. ` +
          'Two tokens of one name are different keys.',
      )
    }
    // Neither is sure to be a mistake: a request may yet call `container.get`, and a test may leave a provider out.
    const reason = isMarked
      ? `nothing has asked for that class. ${fix}, not its 'useClass'. If only container.get asks for it, list it in 'providers'.`
      : "no scope provides that key, so the app lacks it without the override. Add it to 'providers'."
    process.emitWarning(`The override of ${name} replaces nothing: ${reason}`, { code })
  }
}
