import type Ejs from 'ejs'
import { ejsOptions, ejsScope, takeExcerpts } from '../../../lib/compat/template-engines.js'
import { refuseDelimiters, type ViewEngine } from '../engine.js'
import { withLocator } from '../render-errors.js'
import { siblingFirstResolver } from '../sources.js'

type Data = Record<string, unknown>

export const ejsEngine = (ejs: typeof Ejs): ViewEngine => ({
  extension: '.ejs',
  setUp(context) {
    const { funcs, delimiters: [open, close] = ['<%', '%>'], engineOptions } = context
    const marks = { openDelimiter: open.slice(0, -1), delimiter: close[0], closeDelimiter: close.slice(1) }
    if (open.length < 2 || close.length < 2 || open.at(-1) !== marks.delimiter) {
      refuseDelimiters("in EJS the first must end as the second starts, as in ['[%', '%]']")
    }
    const options = { ...engineOptions, ...marks, ...ejsOptions(engineOptions) }
    const resolve = siblingFirstResolver(context)
    const renders = new Map<string, (data: Data) => string>()
    return (source, file) => {
      const template = ejs.compile(source, { ...options, filename: file, async: false })
      const render = (data: Data): string => {
        const locals: Data = { ...funcs, ...data }
        // EJS's `include` would look on disk, and compile the partial for each page.
        locals.include = (name: string, more?: Data) =>
          renders.get(resolve(name, file))!({ ...data, ...more })
        return template(ejsScope(locals, engineOptions))
      }
      renders.set(file, render)
      return withLocator(render, (thrown) => takeExcerpts(thrown, context.sources))
    }
  },
})
