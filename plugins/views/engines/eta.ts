import { Eta, EtaRuntimeError } from 'eta'
import { dropEtaNames, etaLineEnds } from '../../../lib/compat/template-engines.js'
import type { ViewEngine } from '../engine.js'
import { RenderError, withLocator } from '../render-errors.js'
import { siblingFirstResolver } from '../sources.js'

export const engine: ViewEngine = {
  extension: '.eta',
  setUp(context) {
    const { sources, funcs, delimiters, engineOptions } = context
    const resolve = siblingFirstResolver(context)
    class InMemoryEta extends Eta {
      override resolvePath: Eta['resolvePath'] = (name, options) => resolve(name, options?.filepath ?? '')
      // `includeAsync` misses the cache, and would read from the working directory.
      override readFile: Eta['readFile'] = (file) => sources.get(file)!
    }
    const eta = new InMemoryEta({
      autoTrim: false,
      // As in the other engines, a missing value prints nothing.
      autoFilter: true,
      filterFunction: (value) => String((value as string | undefined) ?? ''),
      // Otherwise a name that is assigned and not declared is a global, which all requests share.
      functionHeader: engineOptions.useWith ? '' : '"use strict";',
      ...engineOptions,
      ...(delimiters && { tags: [...delimiters] }),
      cache: true,
    })
    return (source, file) => {
      const plugins = [...eta.config.plugins, ...etaLineEnds(source)]
      const template = withLocator(eta.withConfig({ plugins }).compile(source).bind(eta), (thrown) => {
        // With `debug`, each template on the stack wraps the error in one that quotes the template.
        const cause = thrown instanceof EtaRuntimeError ? thrown.cause : thrown
        return cause instanceof RenderError ? cause.fault : { cause, file }
      })
      eta.loadTemplate(file, template)
      return (data) => eta.render(template, dropEtaNames({ ...funcs, ...data }), { filepath: file })
    }
  },
}
