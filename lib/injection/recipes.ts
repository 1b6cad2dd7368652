import { IrisError } from '../core/errors.js'
import { isRecord, type Unchecked } from '../core/helpers.js'
import { checkOptions, is, rule } from '../core/options.js'
import { constructorDependencies, injectedFields, type Dependency } from './dependencies.js'
import {
  declaredScopeOf,
  injectables,
  injectRule,
  refuseRouteDecorators,
  scopeRule,
  type Scope,
} from './injectable.js'
import { after, awaited } from './pending.js'
import { isKey, nameOf, REPLY, REQUEST, type Class, type Key } from './token.js'

interface ProviderBase {
  /** The class or token that others ask for. */
  provide: Key
  /** Called in place of the value's `onDispose`. */
  dispose?: (value: Unchecked) => unknown
}

interface ConstructedProvider extends ProviderBase {
  /** The arguments of the constructor or factory. */
  inject?: readonly Key[]
  /** Default: the class's own, or `'singleton'`. */
  scope?: Scope
}

/** A class, or how to make the value of a key. Of two for one key, the last wins. */
export type Provider =
  | Class
  | (ConstructedProvider & { useClass: Class })
  | (ConstructedProvider & { useFactory: (...dependencies: Unchecked[]) => unknown })
  | (ProviderBase & { useValue: unknown })

/** A provider of any form, reduced to what the container needs. */
export interface Recipe {
  key: Key
  /** Such as `Repository (SqlRepository)`. */
  name: string
  /** The class that is constructed, unless a factory or a value is given. */
  type?: Class
  scope: Scope | 'inferred'
  dependencies: readonly Dependency[]
  /** Gives the value, which may be `Pending`. */
  make: (dependencies: unknown[]) => unknown
  /** Whether the value's `onInit` and `onDispose` are ours to call. */
  isOwned: boolean
  dispose: ((value: unknown) => unknown) | undefined
  /** The fix that an error suggests for an argument whose dependency is unknown. */
  advice: string
}

type AnyProvider = ConstructedProvider & {
  useClass?: Class
  useFactory?: (...args: unknown[]) => unknown
  useValue?: unknown
}

/** `fallback` is the scope of a class or factory that states none. */
export function recipeOf(provider: Provider, place: string, fallback: Scope = 'singleton'): Recipe {
  if (typeof provider === 'function') return classRecipe({ provide: provider }, provider, fallback)
  const {
    provide: key,
    useClass,
    useFactory,
    useValue,
    inject,
    scope = useFactory === undefined ? 'singleton' : fallback,
    dispose,
  } = checked(provider, place)
  if (useClass !== undefined) return classRecipe(provider, useClass, fallback)
  const base = { key, name: nameOf(key), scope, dispose, advice: "Add it to the provider's 'inject' list." }
  if (useFactory === undefined) return { ...base, dependencies: [], make: () => useValue, isOwned: false }

  const count = Math.max(useFactory.length, inject?.length ?? 0)
  return {
    ...base,
    dependencies: Array.from({ length: count }, (_, index) => ({ key: inject?.[index], optional: false })),
    isOwned: true,
    make(args) {
      const value = useFactory(...args)
      return after(args.includes(value) ? value : awaited(value), (made) => {
        if (made !== undefined) return made
        throw new IrisError(
          'IRIS_PROVIDER',
          `The factory of ${base.name} returned undefined. Return a value, or null.`,
        )
      })
    },
  }
}

function checked(provider: AnyProvider, place: string): AnyProvider {
  const fail = (problem: string): never => {
    throw new IrisError('IRIS_PROVIDER', `${place} ${problem}.`)
  }
  if (!isRecord(provider))
    fail('is neither a class nor { provide, ... }. If it is undefined, an import may be circular')
  const rules = {
    provide: rule('a class or a token', isKey),
    useClass: is.function,
    useFactory: is.function,
    useValue: is.anything,
    inject: injectRule,
    scope: scopeRule,
    dispose: is.function,
  }
  checkOptions(place, provider, rules, ['provide'])
  const { provide, useClass, useFactory, useValue, inject, scope } = provider
  if (provide === REQUEST || provide === REPLY) fail(`cannot replace ${provide.name}`)
  if ([useClass, useFactory, useValue].filter((way) => way !== undefined).length !== 1) {
    fail(`(${nameOf(provide)}) needs exactly one of useClass, useFactory and useValue, and not undefined`)
  }
  if (useValue !== undefined && (inject ?? scope) !== undefined) {
    fail(`(${nameOf(provide)}) has useValue, so 'inject' and 'scope' would have no effect. Use useFactory`)
  }
  return provider
}

function classRecipe(
  { provide: key, inject, scope, dispose }: ConstructedProvider,
  type: Class,
  fallback: Scope,
): Recipe {
  refuseRouteDecorators(type)
  refuseRouteDecorators(key)
  const args = constructorDependencies(type, inject)
  const fields = injectedFields(type)
  const construct = type as new (...args: unknown[]) => object
  const make = (values: unknown[]): object => new construct(...values)
  const makeWithFields = (values: unknown[]): object => {
    const instance = make(values.slice(0, args.length))
    fields.forEach(({ assign }, index) => assign(instance, values[args.length + index]))
    return instance
  }
  const isInferred = injectables.all(type).some((options) => options.scope === 'inferred')
  const decorator = isInferred ? "@Controller('/path', { inject: [...] })" : '@Injectable({ inject: [...] })'
  return {
    key,
    name: key === type ? nameOf(key) : `${nameOf(key)} (${nameOf(type)})`,
    type,
    scope: scope ?? declaredScopeOf(type) ?? (isInferred ? 'inferred' : fallback),
    dependencies: [...args, ...fields.map((field) => ({ key: field.key, optional: false }))],
    make: fields.length === 0 ? make : makeWithFields,
    isOwned: true,
    dispose,
    advice:
      `List the constructor's dependencies in ${decorator}, even if there are none, or put @Inject(token) on the argument. ` +
      "If its class comes from 'import type', remove 'type': such an import is erased. " +
      'An interface has no value at run time, and tsx and esbuild emit no types at all.',
  }
}
