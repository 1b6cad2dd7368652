import type { FastifyInstance } from 'fastify'
import { proxyPrefix } from '../../lib/contracts/forwarding.js'
import { IrisError } from '../../lib/core/errors.js'
import { withDefaults } from '../../lib/core/options.js'
import { describeRoutes } from '../../lib/description/description.js'
import type { Json, Requirement } from '../../lib/description/model.js'
import type { OpenApiOptions } from './options.js'

export function infoOf({ info = {} }: OpenApiOptions): { title: string; version: string } {
  return withDefaults({ title: 'API', version: '0.0.0' }, info)
}

/** The OpenAPI document of a scope, once the app has loaded. It holds nothing but JSON's values. */
export async function documentOf(scope: FastifyInstance, options: OpenApiOptions): Promise<Json> {
  const { operations, schemas, securitySchemes } = await describeRoutes(scope, options)
  checkSchemes([options.security, ...operations.map(({ operation }) => operation.security)], securitySchemes)

  const paths: Record<string, Json> = {}
  for (const { method, path, operation } of operations) {
    const parameters = operation.parameters.length > 0 ? operation.parameters : undefined
    const item = (paths[path.text] ??= {})
    item[method.toLowerCase()] = { ...operation, parameters }
  }
  const described = options.tags ?? []
  const others = [...new Set(operations.flatMap(({ operation }) => operation.tags ?? []))].filter(
    (tag) => !described.some(({ name }) => name === tag),
  )
  const document = {
    openapi: '3.1.0',
    info: infoOf(options),
    servers: options.servers ?? [{ url: proxyPrefix(scope) || '/' }],
    security: options.security ?? [],
    tags: [...described, ...others.sort().map((name) => ({ name }))],
    paths,
    components: { ...options.components, schemas, securitySchemes },
  }
  return JSON.parse(JSON.stringify(document)) as Json
}

function checkSchemes(lists: readonly (readonly Requirement[] | undefined)[], schemes: Json): void {
  const names = lists.flatMap((list) => list ?? []).flatMap(Object.keys)
  const unknown = names.find((name) => !Object.hasOwn(schemes, name))
  if (unknown === undefined) return
  throw new IrisError(
    'IRIS_OPENAPI',
    `openapi: a 'security' list names the scheme '${unknown}'. Describe it in the option components.securitySchemes.`,
  )
}
