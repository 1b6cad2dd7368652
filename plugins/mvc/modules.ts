import type { FastifyInstance } from 'fastify'
import { guardHooksOf } from '../../lib/compat/guarded-scope.js'
import { scopesAround, ScopeValue } from '../../lib/compat/scopes.js'
import { registeredIn } from '../../lib/contracts/isolation.js'
import type { Listed } from '../../lib/controllers/activate.js'
import type { AnyGuard } from '../../lib/controllers/guard-classes.js'
import type { AnyInterceptor } from '../../lib/controllers/interceptors.js'
import { IrisError } from '../../lib/core/errors.js'
import { isThenable, toList } from '../../lib/core/helpers.js'
import { checkOptions, refuseOption } from '../../lib/core/options.js'
import { recipesOf, type Recipe } from '../../lib/injection/recipes.js'
import { nameOf, type Key } from '../../lib/injection/token.js'
import { moduleRules, type Module, type MvcOptions } from './options.js'

const useOf = new ScopeValue<AnyGuard[]>()
const aroundOf = new ScopeValue<AnyInterceptor[]>()

/** The guards or interceptors of the scope's controllers. Like providers, they also serve later registrations, here and inside. */
function addInherited<Item>(app: FastifyInstance, lists: ScopeValue<Item[]>, added: readonly Item[]): Item[] {
  const owner = registeredIn(app)
  const inherited = lists.all(owner).reverse().flat()
  // Two registrations that name one function do not mean it to run twice.
  const fresh = added.filter((each) => !inherited.includes(each))
  lists.set(owner, [...(lists.own(owner) ?? []), ...fresh])
  return [...inherited, ...fresh]
}

/** The controllers of a registration and of its modules, which `providersOf` has checked. */
export function controllersOf(app: FastifyInstance, options: MvcOptions): Listed[] {
  const { modules = [], controllers, prefix = '' } = options
  const use = addInherited(app, useOf, toList<AnyGuard>(options.use))
  const guardsBeforeGroups = scopesAround(app)
    .filter((scope) => guardHooksOf(scope).length === 0)
    .flatMap((scope) => useOf.own(scope) ?? []).length
  const around = addInherited(app, aroundOf, toList(options.around))
  const listedIn = (module: Module, owner: string): Listed[] =>
    toList(module.controllers).map((type, index) => ({
      type,
      place: `${owner}controllers[${index}]`,
      prefix: prefix.replace(/\/$/, '') + (module.prefix ?? '').replace(/\/$/, ''),
      use: [...use, ...toList<AnyGuard>(module.use)],
      guardsBeforeGroups,
      around: [...around, ...toList(module.around)],
    }))
  return [
    ...listedIn({ controllers }, ''),
    ...modules.flatMap((module, index) => listedIn(module, `modules[${index}].`)),
  ]
}

/** Refuses a module whose controllers, guards or interceptors would silently be left out. */
function checkModule(module: Module, owner: string): void {
  if (isThenable(module)) refuseOption(owner, 'it is a promise. Await it, and give the module itself.')
  checkOptions(owner, module, moduleRules)
  for (const key of ['use', 'around'] as const) {
    if (!(key in module)) continue
    if (module[key] === undefined)
      refuseOption(owner, `'${key}' is undefined, so an import may be circular. For none, write [].`)
    if (module.controllers === undefined)
      refuseOption(owner, `'${key}' applies only to the module's own 'controllers', and it has none.`)
  }
}

/** A registration's own providers, and those of its modules for any other key. */
export function providersOf({ modules = [], providers }: MvcOptions): Recipe[] {
  const own = recipesOf(providers, 'providers')
  const found = new Map<Key, { recipe: Recipe; owner: string }>()
  for (const [index, module] of modules.entries()) {
    const owner = `modules[${index}]`
    checkModule(module, owner)
    for (const recipe of recipesOf(module.providers, `${owner}.providers`)) {
      if (own.some(({ key }) => key === recipe.key)) continue
      const earlier = found.get(recipe.key)
      if (earlier !== undefined && earlier.owner !== owner && earlier.recipe.provider !== recipe.provider) {
        throw new IrisError(
          'IRIS_PROVIDER',
          `${earlier.owner} and ${owner} have different providers for ${nameOf(recipe.key)}, and a module's providers ` +
            "serve the whole app. Keep one, or choose one in the 'providers' beside 'modules'.",
        )
      }
      found.set(recipe.key, { recipe, owner })
    }
  }
  return [...own, ...[...found.values()].map(({ recipe }) => recipe)]
}
