// Makes the errors of templates name their file and line. `folder` is the root's path, or empty for templates in memory.
import { join } from 'node:path'
import { IrisError, messageOf, toError } from '../../lib/core/errors.js'
import { isThenable, memoized } from '../../lib/core/helpers.js'
import { isForClient } from '../../lib/http/problem.js'
import type { Render } from './engine.js'
import type { Sources } from './sources.js'

/** What a template threw, and where, as far as its engine knows. */
export interface TemplateFault {
  cause: unknown
  file?: string
  line?: number
}

/** Carries a fault through the templates around the one that failed. */
export class RenderError extends Error {
  constructor(readonly fault: TemplateFault) {
    super('A template failed')
  }
}

/** Makes a compiled template throw a `RenderError`, unless one of its partials already has. */
export function withLocator<Args extends unknown[]>(
  template: (...args: Args) => string,
  locate: (thrown: unknown) => TemplateFault,
): (...args: Args) => string {
  return (...args) => {
    try {
      return template(...args)
    } catch (thrown) {
      throw thrown instanceof RenderError ? thrown : new RenderError(locate(thrown))
    }
  }
}

/** Makes each error of a view name the template that failed, and the view if that is another. */
export function withNamedErrors(render: Render, view: string, folder: string): Render {
  const fail = (thrown: unknown): never => {
    const fault: TemplateFault =
      thrown instanceof RenderError ? thrown.fault : { cause: thrown, line: lineOf(thrown) }
    const { cause, file = view, line } = fault
    throw withPlace(cause, placeOf(folder, file, line) + (file === view ? '' : ` (in ${view})`))
  }
  return (data) => {
    try {
      const page = render(data)
      return isThenable(page) ? page.then(undefined, fail) : page
    } catch (thrown) {
      return fail(thrown)
    }
  }
}

export function syntaxError(cause: unknown, compiling: string, sources: Sources, folder: string): IrisError {
  const { filename = '' } = Object(cause) as { filename?: string }
  // An engine that compiles partials into their page may have failed in one of those.
  const place = placeOf(folder, sources.has(filename) ? filename : compiling, lineOf(cause))
  return new IrisError('IRIS_VIEW_SYNTAX', `${place}: ${messageOf(cause)}`, { cause })
}

function lineOf(thrown: unknown): number | undefined {
  // Handlebars and Nunjucks each have their own name for it.
  const { lineNumber, lineno, line = lineNumber ?? lineno } = Object(thrown) as Record<string, unknown>
  return typeof line === 'number' && line > 0 ? line : undefined
}

function placeOf(folder: string, file: string, line: number | undefined): string {
  return line === undefined ? join(folder, file) : `${join(folder, file)}:${line}`
}

/** Each error's message and stack before a place was added, since a program may throw one object many times. */
const originalOf = memoized(({ message, stack = '' }: Error) => ({ message, stack }))

/**
 * Writes the place into the error itself, so that its class, code and status still reach the error
 * handlers. A message that is meant for the client is kept, and only the stack names the place.
 */
function withPlace(thrown: unknown, place: string): Error {
  const error = toError(thrown)
  const original = originalOf(error)
  const write = (key: string, value: string): boolean =>
    Reflect.defineProperty(error, key, { value, writable: true, configurable: true })

  write('stack', `${place}\n${original.stack}`)
  if (isForClient(error)) return error
  const message = `${place}: ${typeof thrown === 'string' ? thrown : original.message}`
  return write('message', message) ? error : new Error(message, { cause: error })
}
