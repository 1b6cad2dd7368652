// Guards, interceptors and their decorators are all functions, so one is easily given in place of another.
import { IrisError } from '../core/errors.js'

const decorators = new WeakSet<object>()

/** Records a decorator of this library, so that it is known wherever it is given in place of something else. */
export function markDecorator<Decorator extends object>(decorator: Decorator): Decorator {
  decorators.add(decorator)
  // An experimental decorator's result is read as the method's descriptor, so this catches a factory that returned one.
  return Object.defineProperty(decorator, 'value', {
    get: () => refuseUncalled('A method'),
    configurable: true,
  })
}

/** Stops the start for `@Roles` in place of `@Roles('admin')`, which makes a decorator and never applies it. */
export function refuseUncalled(place: string): never {
  throw new IrisError(
    'IRIS_DECORATOR',
    `${place} has a decorator that lacks its parentheses, and so would do nothing. Write @Roles('admin'), not @Roles.`,
  )
}

export function isDecorator(value: unknown): boolean {
  return typeof value === 'function' && decorators.has(value)
}
