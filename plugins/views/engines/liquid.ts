import { Liquid, type FS } from 'liquidjs'
import { posix } from 'node:path'
import { messageOf } from '../../../lib/errors/iris-error.js'
import type { ViewEngine } from '../engine.js'
import { atLine, type Callable } from './shared.js'

export const engine: ViewEngine = {
  extension: '.liquid',
  setUp({ sources, resolve, funcs, delimiters, engineOptions }) {
    const fs: FS = {
      sep: '/',
      dirname: (file) => posix.dirname(file),
      resolve: (folder, name) => resolve(name, `${folder}/_`),
      existsSync: () => true,
      exists: () => Promise.resolve(true),
      readFileSync: (file) => sources.get(file)!,
      readFile: (file) => Promise.resolve(sources.get(file)!),
    }
    const liquid = new Liquid({
      outputEscape: 'escape',
      strictFilters: true,
      ...engineOptions,
      ...(delimiters && { outputDelimiterLeft: delimiters[0], outputDelimiterRight: delimiters[1] }),
      fs,
      cache: sources.size * 3,
    })
    for (const [name, func] of Object.entries(funcs as Record<string, Callable>)) {
      liquid.registerFilter(name, function (input: unknown, ...args: unknown[]) {
        // A named argument arrives as a pair, and only its token tells it from a list.
        const isNamed = (_value: unknown, index: number): boolean => Array.isArray(this.token.args[index])
        const named = args.filter(isNamed) as [string, unknown][]
        const listed = args.filter((value, index) => !isNamed(value, index))
        return named.length === 0 ? func(input, ...listed) : func(input, ...listed, Object.fromEntries(named))
      })
    }
    return (source, file) => {
      try {
        const template = liquid.parseFileSync(file)
        // `increment` writes to the data, which the layout gets too.
        return (data) => liquid.renderSync(template, { ...data }) as string
      } catch (error) {
        throw atLine(error, /line:(\d+)/.exec(messageOf(error))?.[1], source)
      }
    }
  },
}
