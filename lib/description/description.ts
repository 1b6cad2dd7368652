// What the routes of a scope take and give. OpenAPI, the typed client and MCP all read this.
import type { FastifyInstance } from 'fastify'
import { Components } from './components.js'
import { endpointsIn } from './endpoints.js'
import { mergeOperations } from './merge.js'
import type { Endpoint, Json, Operation, Path, Requirement } from './model.js'
import { operationIds } from './names.js'
import { operationOf } from './operation.js'
import { SecurityReader } from './security.js'
import { ShapeReader } from './shapes.js'

export interface Description {
  /** Several endpoints share an operation if they differ only in parameter type, subdomain or constraint. */
  operations: { method: string; path: Path; endpoints: Endpoint[]; operation: Operation }[]
  /** What the operations refer to as `#/components/schemas/<name>`. */
  schemas: Json
  securitySchemes: Json
}

/** Describes the routes of a scope, or `only` some endpoints, once the app has loaded. */
export async function describeRoutes(
  scope: FastifyInstance,
  given: { components?: { schemas?: Json; securitySchemes?: Json }; security?: readonly Requirement[] } = {},
  only?: readonly Endpoint[],
): Promise<Description> {
  const components = new Components(given.components?.schemas)
  const shapes = new ShapeReader()
  const security = new SecurityReader(given.components?.securitySchemes, given.security)
  const groups = groupByOperation(only ?? (await endpointsIn(scope)))
  const ids = operationIds(groups.map(({ endpoints }) => endpoints[0]!))
  const describe = (endpoint: Endpoint): Operation =>
    operationOf({
      ...endpoint,
      shapeOf: (schema, form = 'input') => shapes.read(schema, form, endpoint.record),
      write: (shape, usage) => components.write(shape, usage),
      securityFor: (parameters) => security.read(endpoint.record, parameters),
    })

  const operations = groups.map(({ path, endpoints }) => {
    const [first] = endpoints as [Endpoint]
    const merged = mergeOperations(endpoints.map((endpoint) => withNamesOf(path, describe(endpoint))))
    return { method: first.method, path, endpoints, operation: { operationId: ids.get(first), ...merged } }
  })
  shapes.warnOfProblems()
  return { operations, schemas: Object.fromEntries(components.schemas), securitySchemes: security.schemes }
}

/** The endpoints for each operation. Paths that differ only in their parameters' names are one path, spelled as the first. */
function groupByOperation(all: readonly Endpoint[]): { path: Path; endpoints: Endpoint[] }[] {
  const paths = new Map<string, Path>()
  const groups = new Map<string, { path: Path; endpoints: Endpoint[] }>()
  for (const endpoint of all) {
    const pattern = endpoint.path.text.replace(/\{[^}]*\}/g, '{}')
    if (!paths.has(pattern)) paths.set(pattern, endpoint.path)
    const key = `${endpoint.method} ${pattern}`
    if (!groups.has(key)) groups.set(key, { path: paths.get(pattern)!, endpoints: [] })
    groups.get(key)!.endpoints.push(endpoint)
  }
  return [...groups.values()]
}

/** Renames an operation's path parameters, which come first and in order, to those of this path. */
function withNamesOf({ parameters }: Path, operation: Operation): Operation {
  return {
    ...operation,
    parameters: operation.parameters.map((each, index) => ({
      ...each,
      name: parameters[index]?.name ?? each.name,
    })),
  }
}
