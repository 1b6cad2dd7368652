import { Eta } from 'eta'
import { messageOf } from '../../../lib/errors/iris-error.js'
import type { ViewEngine } from '../engine.js'
import { atLine, besideFirst, locateInTags } from './shared.js'

export const engine: ViewEngine = {
  extension: '.eta',
  setUp(context) {
    const { funcs, delimiters, engineOptions } = context
    const eta = new Eta({
      // As in the other engines, a missing value prints nothing.
      autoFilter: true,
      filterFunction: (value) => String((value as string | undefined) ?? ''),
      ...engineOptions,
      ...(delimiters && { tags: [...delimiters] }),
      cache: true,
    })
    const resolve = besideFirst(context)
    eta.resolvePath = (name, options) => resolve(name, options?.filepath ?? '')
    return (source, filepath) => {
      try {
        const template = eta.compile(source)
        eta.loadTemplate(filepath, template)
        return (data) => eta.render(template, { ...funcs, ...data }, { filepath })
      } catch (error) {
        const [, line] = /^unclosed \w+ at line (\d+)/.exec(messageOf(error)) ?? []
        if (line !== undefined) throw atLine(error, line, source)
        throw locateInTags(error, source, eta.config.tags, /^[-_]?\s*[=~]/)
      }
    }
  },
}
