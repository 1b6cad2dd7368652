import { join } from 'node:path'
import { isDeepStrictEqual } from 'node:util'
import { isAsyncFunction } from 'node:util/types'
import { IrisError, messageOf } from '../../lib/core/errors.js'
import { isThenable } from '../../lib/core/helpers.js'
import { absolutePath, isOnDisk, refuseOption } from '../../lib/core/options.js'
import { missingPeer, refuseOldPeer } from '../../lib/core/peers.js'
import type { Render, ViewContext, ViewEngine } from './engine.js'
import { ejsEngine } from './engines/ejs.js'
import { handlebarsEngine } from './engines/handlebars.js'
import { liquidEngine } from './engines/liquid.js'
import { nunjucksEngine } from './engines/nunjucks.js'
import { pugEngine } from './engines/pug.js'
import type { EngineName, Settings, ViewRoot } from './options.js'
import { RenderError, withPlace, type Place } from './render-errors.js'
import { readSources, resolverFor, type Sources } from './sources.js'

export interface Compiled {
  sources: Sources
  extension: string
  /** The key in `sources` for a name. It throws for a name that is not there, as `find` does. */
  resolve: (name: string) => string
  find: (name: string) => Render
}

/** Imports a built-in engine. Each optional peer has its own `import().catch`, which is what a bundler accepts. */
export async function loadEngine(name: EngineName): Promise<ViewEngine> {
  if (name === 'eta') return (await import('./engines/eta.js')).engine
  const peer = name === 'liquid' ? 'liquidjs' : name
  const neededBy = `views: the engine '${name}'`
  refuseOldPeer(peer, neededBy)
  const missing = missingPeer(peer, neededBy)
  switch (name) {
    case 'ejs':
      return ejsEngine((await import('ejs').catch(missing)).default)
    case 'handlebars':
      return handlebarsEngine((await import('handlebars').catch(missing)).default)
    case 'liquid':
      return liquidEngine(await import('liquidjs').catch(missing))
    case 'nunjucks':
      return nunjucksEngine((await import('nunjucks').catch(missing)).default)
    case 'pug':
      return pugEngine((await import('pug').catch(missing)).default)
  }
}

/** Compiles the templates of a root. The returned function gives them, and with `reload` compiles them again after a change. */
export function loadTemplates(engine: ViewEngine, settings: Settings): () => Compiled {
  const { root, extension = engine.extension, funcs = {}, delimiters, engineOptions = {} } = settings
  const [waiting] = Object.entries(funcs).find(([, func]) => isAsyncFunction(func)) ?? []
  if (waiting !== undefined && typeof settings.engine === 'string') {
    refuseOption(
      'views',
      `the function '${waiting}' is async, and a template cannot wait for it. Await its result in the handler, and pass that as data.`,
    )
  }

  function compileAll(sources: Sources): Compiled {
    if (sources.size === 0) {
      const place = isOnDisk(root) ? absolutePath(root) : "'root'"
      throw new IrisError(
        'IRIS_VIEW_ROOT',
        `views: ${place} holds no ${extension} template. Check 'root', 'engine' and 'extension'.`,
      )
    }
    const resolve = resolverFor(sources, extension)
    const context: ViewContext = { sources, resolve, extension, funcs, delimiters, engineOptions }
    const compile = engine.setUp(context)
    const renders = new Map<string, Render>()
    for (const [file, source] of sources) {
      try {
        renders.set(file, withNamedErrors(compile(source, file), file, root))
      } catch (cause) {
        if (cause instanceof IrisError && cause.code === 'IRIS_COMPAT') throw cause
        throw syntaxError(cause, file, sources, root)
      }
    }
    return { sources, extension, resolve, find: (name) => renders.get(resolve(name))! }
  }

  let compiled = compileAll(readSources(root, extension))
  if (!settings.reload) return () => compiled
  return () => {
    const sources = readSources(root, extension)
    if (!isDeepStrictEqual(sources, compiled.sources)) compiled = compileAll(sources)
    return compiled
  }
}

/** Makes each error of a view name the template that failed, and the view if that is another. */
function withNamedErrors(render: Render, view: string, root: ViewRoot): Render {
  const fail = (thrown: unknown): never => {
    const [error, place = { file: view }] =
      thrown instanceof RenderError
        ? [thrown.cause, thrown.place]
        : [thrown, { file: view, line: lineOf(thrown) }]
    throw withPlace(error, describe(place, root) + (place.file === view ? '' : ` (in ${view})`))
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

function syntaxError(cause: unknown, compiling: string, sources: Sources, root: ViewRoot): IrisError {
  const { filename } = Object(cause) as { filename?: string }
  // An engine that compiles partials into their page may have failed in one of those.
  const file = filename !== undefined && sources.has(filename) ? filename : compiling
  const place = describe({ file, line: lineOf(cause) }, root)
  return new IrisError('IRIS_VIEW_SYNTAX', `${place}: ${messageOf(cause)}`, { cause })
}

function lineOf(thrown: unknown): number | undefined {
  // Handlebars and Nunjucks each have their own name for it.
  const { lineNumber, lineno, line = lineNumber ?? lineno } = Object(thrown) as Record<string, unknown>
  return typeof line === 'number' && line > 0 ? line : undefined
}

function describe({ file, line }: Place, root: ViewRoot): string {
  const path = isOnDisk(root) ? join(absolutePath(root), file) : file
  return line === undefined ? path : `${path}:${line}`
}
