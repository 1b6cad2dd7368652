import Handlebars from 'handlebars'
import { compileFunction } from 'node:vm'
import { messageOf } from '../../../lib/errors/iris-error.js'
import type { ViewEngine } from '../engine.js'
import { atLine, refuseDelimiters, type Callable } from './shared.js'

export const engine: ViewEngine = {
  extension: '.hbs',
  setUp({ funcs, delimiters, engineOptions, extension }) {
    if (delimiters !== undefined) refuseDelimiters('those of Handlebars are fixed')
    const handlebars = Handlebars.create()
    for (const [name, func] of Object.entries(funcs as Record<string, Callable>)) {
      handlebars.registerHelper(name, function (this: unknown, ...args: unknown[]) {
        const options = args.pop() as Partial<Handlebars.HelperOptions>
        if (options.fn !== undefined) return func.call(this, ...args, options)
        const named = options.hash as object
        return Object.keys(named).length === 0 ? func(...args) : func(...args, named)
      })
    }
    return (source, file) => {
      let code: string
      try {
        // `compile` would put the work, and its errors, off until the first page.
        code = handlebars.precompile(source, { ...engineOptions }) as string
      } catch (error) {
        const { lineNumber } = error as { lineNumber?: number }
        throw atLine(error, lineNumber ?? /on line (\d+)/.exec(messageOf(error))?.[1], source)
      }
      const template = handlebars.template((compileFunction(`return ${code}`) as () => object)())
      for (const name of [file, file.slice(0, -extension.length)]) handlebars.registerPartial(name, template)
      return (data) => template(data)
    }
  },
}
