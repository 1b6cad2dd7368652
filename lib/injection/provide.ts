import { IrisError } from '../core/errors.js'
import { isRecord } from '../core/helpers.js'
import type { Accepting, Scope } from './injectable.js'
import type { Provider } from './recipes.js'
import { isKey, type Class, type Injected, type Key } from './token.js'

/** A type without its private members, which no fake could have. */
type Public<Value> = unknown extends Value
  ? Value
  : Value extends ((...args: never[]) => unknown) | Class | readonly unknown[]
    ? Value
    : { [Name in keyof Value]: Value[Name] }

interface Constructed<Keys> {
  /** The arguments of the constructor or factory. */
  inject?: Keys
  /** Default: that of the class or of the key, or `'singleton'`. */
  scope?: Scope
  useValue?: never
}

type TypedRecipe<Value, Keys extends readonly Key[]> = {
  /** Called in place of the value's `onDispose`. */
  dispose?: (value: Value) => unknown
} & (
  | { useValue: Public<Value>; useClass?: never; useFactory?: never; inject?: never; scope?: never }
  | (Constructed<Keys> & { useClass: Class<Public<Value>> & Accepting<Keys>; useFactory?: never })
  | (Constructed<Keys> & {
      useFactory: (...dependencies: Injected<Keys>) => Public<Value> | PromiseLike<Public<Value>>
      useClass?: never
    })
)

/**
 * A provider that the compiler checks: the value against the key, and the arguments of a factory or
 * constructor against `inject`.
 *
 * @example
 * provide(PORT, { useFactory: (config) => config.port, inject: [Config] })
 */
export function provide<Value, const Keys extends readonly Key[] = readonly Key[]>(
  key: Key<Value>,
  recipe: TypedRecipe<NoInfer<Value>, Keys>,
): Provider {
  if (!isKey(key) || !isRecord(recipe) || 'provide' in recipe) {
    throw new IrisError(
      'IRIS_PROVIDER',
      'provide takes a class or a token, and then { useValue }, { useClass } or { useFactory }. ' +
        'If the key is undefined, an import may be circular.',
    )
  }
  return { ...(recipe as object), provide: key } as Provider
}
