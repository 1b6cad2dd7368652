import { IrisError } from '../core/errors.js'
import { isRecord, type Unchecked } from '../core/helpers.js'
import { checkOptions, is, rule } from '../core/options.js'
import { constructorDependencies, type Dependency } from './dependencies.js'
import {
  declarationOf,
  injectionPoints,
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
  /** Default: that of the class or of the key, or `'singleton'`. */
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
  provider: Provider
  key: Key
  /** Such as `Repository (SqlRepository)`. */
  name: string
  /** The class that is constructed, unless a factory or a value is given. */
  type?: Class
  /** As the provider or its class states it. */
  scope: Scope | undefined
  dependencies: readonly Dependency[]
  /** Gives the value, which may be `Pending`. */
  make: (dependencies: unknown[]) => unknown
  /** Whether the value's `onInit` and `onDispose` are ours to call. */
  isOwned: boolean
  dispose: ((value: unknown) => unknown) | undefined
}

type AnyProvider = ConstructedProvider & {
  useClass?: Class
  useFactory?: (...args: unknown[]) => unknown
  useValue?: unknown
}

const rules = {
  provide: rule('a class or a token', isKey),
  useClass: is.function,
  useFactory: is.function,
  useValue: is.anything,
  inject: injectRule,
  scope: scopeRule,
  dispose: is.function,
}

export function recipeOf(provider: Provider, place: string): Recipe {
  const given: AnyProvider =
    typeof provider === 'function' ? { provide: provider, useClass: provider } : checked(provider, place)
  const { provide: key, useClass, useFactory, useValue, inject, scope, dispose } = given
  const base = { provider, key, name: nameOf(key), scope, isOwned: true, dispose }
  if (useFactory !== undefined) return { ...base, ...byFactory(useFactory, inject, base.name) }
  if (useClass === undefined)
    return { ...base, scope: 'singleton', dependencies: [], make: () => useValue, isOwned: false }

  refuseRouteDecorators(useClass)
  refuseRouteDecorators(key)
  return {
    ...base,
    ...byClass(useClass, inject),
    name: key === useClass ? base.name : `${base.name} (${nameOf(useClass)})`,
    type: useClass,
    scope: scope ?? declarationOf(useClass)?.scope,
  }
}

/** The recipes of an option such as `providers`. */
export function recipesOf(providers: readonly Provider[] = [], option: string): Recipe[] {
  return providers.map((provider, index) => recipeOf(provider, `${option}[${index}]`))
}

function checked(provider: AnyProvider, place: string): AnyProvider {
  const fail = (problem: string): never => {
    throw new IrisError('IRIS_PROVIDER', `${place} ${problem}.`)
  }
  if (!isRecord(provider))
    fail('is neither a class nor { provide, ... }. If it is undefined, an import may be circular')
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

type Making = Pick<Recipe, 'dependencies' | 'make'>

function byFactory(
  factory: (...args: unknown[]) => unknown,
  inject: readonly Key[] = [],
  name: string,
): Making {
  const length = Math.max(factory.length, inject.length)
  function refuseUndefined(made: unknown): unknown {
    if (made !== undefined) return made
    throw new IrisError(
      'IRIS_PROVIDER',
      `The factory of ${name} returned undefined. Return a value, or null.`,
    )
  }
  return {
    dependencies: Array.from({ length }, (_, index) => ({ key: inject[index], optional: false })),
    make(args) {
      const value = factory(...args)
      return after(args.includes(value) ? value : awaited(value), refuseUndefined)
    },
  }
}

function byClass(type: Class, inject: readonly Key[] | undefined): Making {
  const args = constructorDependencies(type, inject)
  const construct = type as new (...args: unknown[]) => object
  // Inherited fields come first, so that a subclass has the last word.
  const fields = injectionPoints.anywhere(type).filter(({ kind }) => kind === 'field')
  return {
    dependencies: [...args, ...fields.map(({ data: key }) => ({ key, optional: false }))],
    make(values) {
      if (fields.length === 0) return new construct(...values)
      const instance = new construct(...values.slice(0, args.length))
      for (const [index, { assign }] of fields.entries()) assign!(instance, values[args.length + index])
      return instance
    },
  }
}
