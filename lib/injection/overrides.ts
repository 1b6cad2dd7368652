import { IrisError } from '../core/errors.js'
import { declarationOf, type Scope } from './injectable.js'
import type { Recipe } from './recipes.js'
import { nameOf, type Key } from './token.js'

/** The providers that win in every scope of one app, and what the app does with their keys. */
export class Overrides<Owner> {
  /** Each with the injector that lists it, and gives it its dependencies. */
  readonly byKey = new Map<Key, { recipe: Recipe; owner: Owner }>()
  /** The keys that some scope has in `providers`, each with the scope of its latest provider. */
  readonly listed = new Map<Key, Scope | undefined>()
  /** The keys that something has asked for. */
  readonly wanted = new Set<Key>()

  /** Of two in one list the last wins. Several registrations may be given the same provider. */
  add(recipes: readonly Recipe[], owner: Owner): void {
    for (const [key, recipe] of new Map(recipes.map((each) => [each.key, each]))) {
      if (this.byKey.get(key)?.recipe.provider === recipe.provider) continue
      if (this.byKey.has(key) || this.listed.has(key) || this.wanted.has(key)) {
        throw new IrisError(
          'IRIS_PLUGIN_ORDER',
          `${nameOf(key)} is in use already, so its override comes too late. Give 'overrides' to the first ` +
            'registration of iris or mvc, above any group.',
        )
      }
      this.byKey.set(key, { recipe, owner })
    }
  }

  /** An override that states no scope has that of what it replaces, so that requests do not share a fake user. */
  recipeFor(key: Key): Recipe | undefined {
    const recipe = this.byKey.get(key)?.recipe
    const replaced = this.listed.has(key) ? this.listed.get(key) : declarationOf(key)?.scope
    return recipe && { ...recipe, scope: recipe.scope ?? replaced }
  }

  /**
   * Reports an override that replaces nothing. Call it once every scope has loaded. A container with no
   * controllers is first asked for its classes after that.
   */
  check(key: Key, hasControllers: boolean): void {
    const [isMarked, isWanted] = [declarationOf(key) !== undefined, this.wanted.has(key)]
    if (this.listed.has(key) || (isMarked && (isWanted || !hasControllers))) return
    const code = 'IRIS_OVERRIDE_UNUSED'
    const message =
      `The override of ${nameOf(key)} replaces nothing: no scope provides that key. Override the very class or token ` +
      "that is injected, not its 'useClass' or another token of that name, or list the key in 'providers'."
    if (!isMarked && !isWanted) throw new IrisError(code, message)
    // A request may yet call `container.get`, and a test may leave a provider out.
    process.emitWarning(message, { code })
  }
}
