import { takeExcerpts } from '../../lib/compat/template-engines.js'
import { toError } from '../../lib/core/errors.js'
import { memoized } from '../../lib/core/helpers.js'
import { isForClient } from '../../lib/http/problem.js'

export interface Place {
  /** The template's file name under the root. */
  file: string
  line?: number | undefined
}

/** A built-in engine throws this in place of what a template threw, which is its `cause`. */
export class RenderError extends Error {
  constructor(
    cause: unknown,
    readonly place: Place | undefined,
  ) {
    super('A template failed', { cause })
  }
}

/** Makes a compiled template throw a `RenderError`, unless one of its partials already has. */
export function withLocator<Args extends unknown[]>(
  template: (...args: Args) => string,
  locate: (thrown: unknown) => RenderError,
): (...args: Args) => string {
  return (...args) => {
    try {
      return template(...args)
    } catch (thrown) {
      throw thrown instanceof RenderError ? thrown : locate(thrown)
    }
  }
}

/** For EJS and Pug, which write the place into the error's message. */
export function locateByExcerpt(thrown: unknown, sources: ReadonlyMap<string, string>): RenderError {
  const place = thrown instanceof Error ? takeExcerpts(thrown) : undefined
  return new RenderError(thrown, place && sources.has(place.file) ? place : undefined)
}

/** Each error's message and stack before a place was added, since a program may throw one object many times. */
const originalOf = memoized(({ message, stack = '' }: Error) => ({ message, stack }))

/**
 * Writes the place into the error itself, so that its class, code and status still reach the error
 * handlers. A message that is meant for the client is kept, and only the stack names the place.
 */
export function withPlace(thrown: unknown, place: string): Error {
  const error = toError(thrown)
  const original = originalOf(error)
  const write = (key: string, value: string): boolean =>
    Reflect.defineProperty(error, key, { value, writable: true, configurable: true })

  write('stack', `${place}\n${original.stack}`)
  if (isForClient(error)) return error
  const message = `${place}: ${typeof thrown === 'string' ? thrown : original.message}`
  return write('message', message) ? error : new Error(message, { cause: error })
}
