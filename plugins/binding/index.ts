import { mkdir } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { FormatRegistry } from '../../lib/codecs/registry.js'
import { compilerOf, formatsOf } from '../../lib/contracts/binding.js'
import type { MediaConfig } from '../../lib/contracts/media.js'
import { definePlugin } from '../../lib/contracts/plugin.js'
import type { RouteConfig } from '../../lib/contracts/routes.js'
import { IrisError, messageOf } from '../../lib/core/errors.js'
import { absolutePath, checkOptions, toBytes, withDefaults } from '../../lib/core/options.js'
import { SchemaCompiler } from '../../lib/schemas/compiler.js'
import { DEFAULT_LIMITS } from '../../lib/schemas/limits.js'
import problems from '../problems/index.js'
import { BodyReader } from './body-reader.js'
import { defaults, limitRules, rules, type BindingOptions } from './options.js'
import { addParser } from './parser.js'
import { addReaders, type RequestReaders } from './readers.js'
import { takeCompilers } from './route-schemas.js'
import { watchRoutes } from './routes.js'

export type { Codec } from '../../lib/codecs/custom.js'
export type { BindingOptions }

declare module 'fastify' {
  interface FastifySchema {
    /** A TypeBox or Standard Schema for the request's cookies. */
    cookies?: unknown
  }
  interface FastifyContextConfig extends MediaConfig, RouteConfig {
    /** Keeps the body's bytes for `request.getBody()`. Default: `false`. */
    rawBody?: boolean
    /** `false` takes other origins' forms with credentials. The other values are for the `csrf` plugin. */
    csrf?: boolean | 'origin'
    /** Plugins keep their own state here. */
    [key: symbol]: unknown
  }
  // eslint-disable-next-line @typescript-eslint/no-empty-object-type -- this merges into Fastify's interface
  interface FastifyRequest extends RequestReaders {}
}

/** Reads bodies in every format, and binds each part of a request by its schema. */
export default definePlugin<BindingOptions>(
  'binding',
  { once: true, needs: [problems] },
  async (app, given) => {
    checkOptions('binding', given, rules)
    const options = withDefaults(defaults, given)
    checkOptions('binding: limits', options.limits, limitRules)
    const limits = withDefaults(DEFAULT_LIMITS, options.limits)
    const compiler = new SchemaCompiler(options.formats, limits)
    const formats = new FormatRegistry(options.codecs)
    compilerOf.set(app, compiler)
    formatsOf.set(app, formats)

    const { onProtoPoisoning = 'error', onConstructorPoisoning = 'error' } = app.initialConfig
    const poisoning = { protoAction: onProtoPoisoning, constructorAction: onConstructorPoisoning }
    const dir = options.tempDir === undefined ? tmpdir() : await madeFolder(absolutePath(options.tempDir))
    const reader = new BodyReader(
      formats,
      { limits, poisoning },
      { dir, memory: toBytes(options.uploadMemory) },
    )
    takeCompilers(app, compiler)
    addParser(app, reader)
    addReaders(app, compiler, reader)
    watchRoutes(app, compiler, reader)
  },
)

async function madeFolder(path: string): Promise<string> {
  try {
    await mkdir(path, { recursive: true })
    return path
  } catch (cause) {
    const message = `binding: option 'tempDir' cannot be used: ${messageOf(cause)}.`
    throw new IrisError('IRIS_OPTION_INVALID', message, { cause })
  }
}
