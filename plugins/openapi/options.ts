import type { FastifyDynamicSwaggerOptions } from '@fastify/swagger'
import { isRecord } from '../../lib/core/helpers.js'
import { is, isFilePath, isGuardOption, rule, type FilePath, type Rules } from '../../lib/core/options.js'
import type { GuardHook } from '../../lib/results/guard.js'

type Parts = NonNullable<FastifyDynamicSwaggerOptions['openapi']>

export interface OpenApiOptions {
  /** Where the pages are served, under the scope's prefix; `false` for only `app.swagger()`. Default: `'/docs'`. */
  path?: string | false
  /** The addresses, CIDR ranges or `'loopback'` that may see the pages. Others get 403. Default: all. */
  allow?: readonly string[]
  /** Hooks that guard the pages, such as `basicAuth({ users })`. Default: `false`, for none. */
  guard?: GuardHook | readonly GuardHook[] | false
  /** Swagger UI's own configuration. Default: none. */
  ui?: Readonly<Record<string, unknown>>
  /** A copy of the folder `static` of @fastify/swagger-ui, for a bundled app. Default: that package's own. */
  uiRoot?: FilePath
  /** The document's `info`. Default: the title `API` and the version `0.0.0`. */
  info?: Partial<NonNullable<Parts['info']>>
  /** The document's `servers`. Default: the `basePath` of `routing`, on the host that serves it. */
  servers?: Parts['servers']
  /** Descriptions and an order for tags. Default: those of the operations, by name. */
  tags?: Parts['tags']
  /** What operations need unless they say otherwise. Default: none. */
  security?: Parts['security']
  /** Components of your own, such as `securitySchemes`. Default: none. */
  components?: Parts['components']
}

export const defaults = { path: '/docs' as string | false }

export const rules: Rules<OpenApiOptions> = {
  path: rule(
    "a path such as '/docs', or false",
    (value) => value === false || (typeof value === 'string' && /^(?:\/[\w.~-]+)+$/.test(value)),
  ),
  allow: is.listOf(is.string),
  guard: isGuardOption,
  ui: is.object,
  uiRoot: isFilePath,
  info: rule(
    'an object whose title and version are strings',
    (value) => isRecord(value) && [value.title ?? '', value.version ?? ''].every(is.string.test),
  ),
  servers: is.listOf(rule('an object with a url', (value) => isRecord(value) && is.string.test(value.url))),
  tags: is.listOf(rule('an object with a name', (value) => isRecord(value) && is.string.test(value.name))),
  security: is.listOf(is.mapOf(is.array)),
  components: is.mapOf(is.object),
}
