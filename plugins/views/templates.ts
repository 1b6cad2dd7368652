import { join } from 'node:path'
import { isDeepStrictEqual } from 'node:util'
import { IrisError, messageOf } from '../../lib/errors/iris-error.js'
import { absolutePath } from '../../lib/files/text.js'
import type { Render, ViewContext, ViewEngine } from './engine.js'
import type { Settings } from './options.js'
import { isFolder, readSources, resolverFor, type Sources } from './sources.js'

interface Compiled {
  sources: Sources
  /** Throws for a name that is not there. */
  find: (name: string) => Render
}

/** Compiles the templates of a root, and gives the function that each page asks for them. */
export function loadTemplates(engine: ViewEngine, settings: Settings): () => Compiled {
  const { root, extension = engine.extension, funcs = {}, delimiters, engineOptions = {} } = settings

  function compileAll(sources: Sources): Compiled {
    if (sources.size === 0) {
      const place = isFolder(root) ? absolutePath(root) : "'root'"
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
        renders.set(file, compile(source, file))
      } catch (cause) {
        throw syntaxError(cause, file, sources, settings)
      }
    }
    return { sources, find: (name) => renders.get(resolve(name))! }
  }

  let compiled = compileAll(readSources(root, extension))
  if (!settings.reload) return () => compiled
  return () => {
    const sources = readSources(root, extension)
    if (!isDeepStrictEqual(sources, compiled.sources)) compiled = compileAll(sources)
    return compiled
  }
}

function syntaxError(cause: unknown, compiling: string, sources: Sources, { root }: Settings): IrisError {
  const { line, filename } = Object(cause) as { line?: unknown; filename?: string }
  // An engine that compiles partials into their page may have failed in one of those.
  const file = filename !== undefined && sources.has(filename) ? filename : compiling
  const path = isFolder(root) ? join(absolutePath(root), file) : file
  const place = typeof line === 'number' ? `${path}:${line}` : path
  return new IrisError('IRIS_VIEW_SYNTAX', `${place}: ${messageOf(cause)}`, { cause })
}
