import { compileFunction } from 'node:vm'
import type Nunjucks from 'nunjucks'
import {
  compileNunjucks,
  nunjucksEnvironment,
  plainNunjucksArgument,
} from '../../../lib/compat/template-engines.js'
import type { Callable, ViewEngine } from '../engine.js'
import { withLocator, type TemplateFault } from '../render-errors.js'

export const nunjucksEngine = (nunjucks: typeof Nunjucks): ViewEngine => ({
  extension: '.njk',
  setUp({ resolve, funcs, delimiters, engineOptions }) {
    const find = (from: string, name: string): string => {
      try {
        return resolve(name, from)
      } catch {
        // Nunjucks reports the missing template, unless the tag says `ignore missing`.
        return name
      }
    }
    const compiled = new Map<string, object>()
    const variables = delimiters && { variableStart: delimiters[0], variableEnd: delimiters[1] }
    const tags = { ...(engineOptions.tags as object | undefined), ...variables }
    // With `dev`, errors keep their cause.
    const options = { ...engineOptions, dev: true, tags }
    const environment = nunjucksEnvironment(nunjucks, compiled, find, options)
    for (const [name, func] of Object.entries(funcs as Record<string, Callable>)) {
      const call: Callable = (...args) => func(...args.map(plainNunjucksArgument))
      environment.addGlobal(name, call).addFilter(name, call)
    }
    const locate = (thrown: unknown): TemplateFault => {
      while (thrown instanceof nunjucks.lib.TemplateError && thrown.cause !== undefined) thrown = thrown.cause
      return { cause: thrown }
    }
    return (source, file) => {
      const load = compileFunction(compileNunjucks(nunjucks, source, file, options)) as () => object
      compiled.set(file, load())
      const template = environment.getTemplate(file, true)
      return withLocator((data) => template.render(data), locate)
    }
  },
})
