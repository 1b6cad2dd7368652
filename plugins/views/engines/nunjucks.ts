import nunjucks from 'nunjucks'
import { isRecord } from '../../../lib/plugin/options.js'
import type { ViewEngine } from '../engine.js'
import { atLine, type Callable } from './shared.js'

/** Nunjucks gathers named arguments in an object, with a mark of its own. */
function unmarked(arg: unknown): unknown {
  if (!isRecord(arg) || !Object.hasOwn(arg, '__keywords')) return arg
  return Object.fromEntries(Object.entries(arg).filter(([key]) => key !== '__keywords'))
}

export const engine: ViewEngine = {
  extension: '.njk',
  setUp({ sources, resolve, funcs, delimiters, engineOptions }) {
    const find = (name: string, from?: string): string | undefined => {
      try {
        return resolve(name, from)
      } catch {
        // Nunjucks reports it, unless the template says `ignore missing`.
        return undefined
      }
    }
    const loader = {
      isRelative: () => true,
      resolve: (from: string, name: string) => find(name, from) ?? name,
      getSource: (file: string) => (sources.has(file) ? { src: sources.get(file), path: file } : null),
    }
    const variables = delimiters && { variableStart: delimiters[0], variableEnd: delimiters[1] }
    const environment = new nunjucks.Environment(loader as unknown as nunjucks.ILoader, {
      // Errors keep their line and cause.
      dev: true,
      ...engineOptions,
      tags: { ...(engineOptions.tags as object | undefined), ...variables },
    })
    for (const [name, func] of Object.entries(funcs as Record<string, Callable>)) {
      const call: Callable = (...args) => func(...args.map(unmarked))
      environment.addGlobal(name, call).addFilter(name, call)
    }
    return (source, file) => {
      try {
        const template = environment.getTemplate(file, true)
        return (data) => template.render(data)
      } catch (error) {
        throw atLine(error, (error as { lineno?: number }).lineno || undefined, source)
      }
    }
  },
}
