import type Pug from 'pug'
import { pugAttributeEscaper, pugLoader, takeExcerpts } from '../../../lib/compat/template-engines.js'
import { refuseDelimiters, type ViewEngine } from '../engine.js'
import { withLocator } from '../render-errors.js'
import { siblingFirstResolver } from '../sources.js'

export const pugEngine = (pug: typeof Pug): ViewEngine => ({
  extension: '.pug',
  setUp(context) {
    const { sources, funcs, delimiters, engineOptions, extension } = context
    if (delimiters !== undefined) refuseDelimiters('Pug has none')
    const loader = pugLoader(pug, sources, extension, siblingFirstResolver(context))
    const plugins = [...((engineOptions.plugins as object[] | undefined) ?? []), loader, pugAttributeEscaper]
    // Unless this is `true`, Pug quotes an error's lines from a file in the working directory.
    const compileDebug = engineOptions.compileDebug !== false
    return (source, filename) => {
      const options = { doctype: 'html', ...engineOptions, compileDebug, filename, plugins }
      const template = pug.compile(source, options)
      return withLocator(
        (data) => template({ ...funcs, ...data }),
        (thrown) => takeExcerpts(thrown, sources),
      )
    }
  },
})
