import ejs from 'ejs'
import type { ViewEngine } from '../engine.js'
import { fromExcerpts, locating } from './places.js'
import { besideFirst, locateInTags, refuseDelimiters } from './shared.js'

type Data = Record<string, unknown>

export const engine: ViewEngine = {
  extension: '.ejs',
  setUp(context) {
    const { funcs, delimiters: [open, close] = ['<%', '%>'], engineOptions } = context
    const marks = { openDelimiter: open.slice(0, -1), delimiter: close[0], closeDelimiter: close.slice(1) }
    if (open.length < 2 || close.length < 2 || open.at(-1) !== marks.delimiter) {
      refuseDelimiters("in EJS the first must end as the second starts, as in ['[%', '%]']")
    }
    const options = { ...engineOptions, ...marks, ...bindInclude(engineOptions) }
    const resolve = besideFirst(context)
    const renders = new Map<string, (data: Data) => string>()
    return (source, file) => {
      let template: ejs.TemplateFunction
      try {
        template = ejs.compile(source, { ...options, filename: file, async: false })
      } catch (error) {
        throw locateInTags(error, source, [open, close], /^[=-]/)
      }
      const render = (data: Data): string => {
        // Data is in scope by name, so these keys would stand in for the engine's own functions.
        const locals: Data = { ...funcs, ...data }
        delete locals.escapeFn
        delete locals.__append
        delete locals.__line
        // EJS's `include` would look on disk, and compile the partial for each page.
        locals.include = (name: string, more?: Data) =>
          renders.get(resolve(name, file))!({ ...data, ...more })
        return template(locals)
      }
      renders.set(file, render)
      return locating(render, (thrown) => fromExcerpts(thrown, context.sources))
    }
  },
}

/** Where data is not in scope by name, `include` would be EJS's own, which reads from the working directory. */
function bindInclude({
  strict,
  _with = true,
  destructuredLocals = [],
}: ejs.Options): Pick<ejs.Options, 'destructuredLocals' | 'compileDebug'> {
  if (!strict && _with) return {}
  // The name is a parameter too, and may be declared again only in the block that `compileDebug` adds.
  return { destructuredLocals: [...new Set([...destructuredLocals, 'include'])], compileDebug: true }
}
