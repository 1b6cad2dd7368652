import { formatsOf, FormatRegistry } from '../../lib/codecs/registry.js'
import { definePlugin } from '../../lib/plugin/define.js'
import { checkOptions, withDefaults } from '../../lib/plugin/options.js'
import { compilerOf, SchemaCompiler } from '../../lib/schemas/compiler.js'
import { DEFAULT_LIMITS } from '../../lib/schemas/limits.js'
import problems from '../problems/index.js'
import { limitRules, rules, type BindingOptions } from './options.js'
import { addParser } from './parser.js'
import { RouteSchemas } from './routes.js'

export type { BindingOptions }

declare module 'fastify' {
  interface FastifySchema {
    /** A TypeBox schema for the request's cookies. */
    cookies?: unknown
  }
}

/** Reads bodies in every format, and binds each part of a request by its TypeBox schema. */
export default definePlugin<BindingOptions>('binding', { once: true, needs: [problems] }, (app, options) => {
  checkOptions('binding', options, rules)
  checkOptions('binding: limits', options.limits ?? {}, limitRules)
  const limits = withDefaults(DEFAULT_LIMITS, options.limits ?? {})
  const compiler = new SchemaCompiler(options.formats, limits)
  const formats = new FormatRegistry()
  compilerOf.set(app, compiler)
  formatsOf.set(app, formats)

  const { onProtoPoisoning = 'error', onConstructorPoisoning = 'error' } = app.initialConfig
  const poisoning = { protoAction: onProtoPoisoning, constructorAction: onConstructorPoisoning }
  addParser(app, formats, { limits, poisoning })

  let pending: (() => unknown)[] | undefined = []
  const atStart = (step: () => unknown): void => void (pending === undefined ? step() : pending.push(step))
  app.addHook('onRoute', function (route) {
    if (route.schema === undefined) return
    const schemas = new RouteSchemas(route, this, compiler, atStart)
    schemas.bindRequest()
    schemas.writeResponses()
  })
  app.addHook('onReady', (done) => {
    const steps = pending!
    pending = undefined
    for (const step of steps) step()
    done()
  })
})
