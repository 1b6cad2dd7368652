import type Handlebars from 'handlebars'
import { refuseDelimiters, type Callable, type ViewEngine } from '../engine.js'
import { withLocator } from '../render-errors.js'

/** The options that Handlebars takes when it renders, and ignores when it compiles. */
const RUNTIME_OPTIONS = [
  'allowCallsToHelperMissing',
  'allowedProtoMethods',
  'allowedProtoProperties',
  'allowProtoMethodsByDefault',
  'allowProtoPropertiesByDefault',
]

export const handlebarsEngine = (library: typeof Handlebars): ViewEngine => ({
  extension: '.hbs',
  setUp({ funcs, delimiters, engineOptions, extension }) {
    if (delimiters !== undefined) refuseDelimiters('those of Handlebars are fixed')
    const handlebars = library.create()
    for (const [name, func] of Object.entries(funcs as Record<string, Callable>)) {
      handlebars.registerHelper(name, function (this: unknown, ...args: unknown[]) {
        const options = args.pop() as Partial<Handlebars.HelperOptions>
        if (options.fn !== undefined) return func.call(this, ...args, options)
        const named = options.hash as object
        return Object.keys(named).length === 0 ? func(...args) : func(...args, named)
      })
    }
    // An indented partial must not indent the lines of a value, and a getter is a value like any other.
    const options: Record<string, unknown> = {
      preventIndent: true,
      allowProtoPropertiesByDefault: true,
      ...engineOptions,
    }
    const runtimeOptions = Object.fromEntries(RUNTIME_OPTIONS.map((key) => [key, options[key]]))
    return (source, file) => {
      // `compile` puts the work, and its errors, off until the first page.
      handlebars.precompile(source, { ...options })
      const template = withLocator(handlebars.compile(source, options), (cause) => ({ cause, file }))
      for (const name of [file, file.slice(0, -extension.length)]) handlebars.registerPartial(name, template)
      return (data) => template(data, runtimeOptions)
    }
  },
})
