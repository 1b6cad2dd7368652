import { isDeepStrictEqual } from 'node:util'
import { isAsyncFunction } from 'node:util/types'
import { IrisError } from '../../lib/core/errors.js'
import { absolutePath, isOnDisk, refuseOption } from '../../lib/core/options.js'
import { missingPeer, refuseOldPeer } from '../../lib/core/peers.js'
import type { Render, ViewEngine } from './engine.js'
import { ejsEngine } from './engines/ejs.js'
import { handlebarsEngine } from './engines/handlebars.js'
import { liquidEngine } from './engines/liquid.js'
import { nunjucksEngine } from './engines/nunjucks.js'
import { pugEngine } from './engines/pug.js'
import type { EngineName, Settings } from './options.js'
import { syntaxError, withNamedErrors } from './render-errors.js'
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

  const folder = isOnDisk(root) ? absolutePath(root) : ''

  function compileAll(sources: Sources): Compiled {
    if (sources.size === 0) {
      throw new IrisError(
        'IRIS_VIEW_ROOT',
        `views: ${folder || "'root'"} holds no ${extension} template. Check 'root', 'engine' and 'extension'.`,
      )
    }
    const resolve = resolverFor(sources, extension)
    const compile = engine.setUp({ sources, resolve, extension, funcs, delimiters, engineOptions })
    const renders = new Map<string, Render>()
    for (const [file, source] of sources) {
      try {
        renders.set(file, withNamedErrors(compile(source, file), file, folder))
      } catch (cause) {
        if (cause instanceof IrisError && cause.code === 'IRIS_COMPAT') throw cause
        throw syntaxError(cause, file, sources, folder)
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
