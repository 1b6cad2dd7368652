// What the routes of a scope take and give. OpenAPI, the typed client and MCP all read this.
import type { FastifyInstance } from 'fastify'
import { describeRoute, type RouteRecord } from '../contracts/routes.js'
import { groupBy } from '../core/helpers.js'
import { describeSchema } from '../schemas/dialects/index.js'
import { Components } from './components.js'
import { endpointsIn } from './endpoints.js'
import { mergeOperations } from './merge.js'
import type { DescribedRoute, Json, Operation, Path, Requirement } from './model.js'
import { operationIds } from './names.js'
import { operationOf } from './operation.js'
import { SecurityReader } from './security.js'

export interface Description {
  /** Several endpoints share an operation if they differ only in parameter type, subdomain or constraint. */
  operations: { method: string; path: Path; endpoints: DescribedRoute[]; operation: Operation }[]
  /** What the operations refer to as `#/components/schemas/<name>`. */
  schemas: Json
  securitySchemes: Json
}

/** Describes the routes of a scope, or `only` some endpoints, once the app has loaded. */
export async function describeRoutes(
  scope: FastifyInstance,
  given: { components?: { schemas?: Json; securitySchemes?: Json }; security?: readonly Requirement[] } = {},
  only?: readonly DescribedRoute[],
): Promise<Description> {
  const components = new Components(given.components?.schemas)
  const security = new SecurityReader(given.components?.securitySchemes, given.security)
  const groups = groupByOperation(only ?? (await endpointsIn(scope)))
  const ids = operationIds(groups.map(({ endpoints }) => endpoints[0]!))
  /** What could not be read, with the first route that had it. */
  const unread = new Map<string, RouteRecord>()

  const describe = ({ record, method, path }: DescribedRoute, shared: Path): Operation =>
    operationOf({
      record,
      method,
      path: withNamesOf(shared, path),
      shapeOf(schema, form = 'input') {
        const { shape, faults } = describeSchema(schema, form, record.scope)
        for (const fault of faults) if (!unread.has(fault)) unread.set(fault, record)
        return shape
      },
      write: components.write,
      securityFor: (parameters) => security.read(record, parameters),
    })

  const operations = groups.map(({ path, endpoints }) => {
    const [first] = endpoints as [DescribedRoute]
    const merged = mergeOperations(endpoints.map((endpoint) => describe(endpoint, path)))
    return { method: first.method, path, endpoints, operation: { operationId: ids.get(first), ...merged } }
  })
  // A validator of the app's own may understand what we do not, so this does not stop the start.
  for (const [fault, record] of unread) {
    const message = `openapi: the document allows any value for a schema of ${describeRoute(record)}: ${fault}.`
    process.emitWarning(message, { code: 'IRIS_OPENAPI' })
  }
  return { operations, schemas: Object.fromEntries(components.schemas), securitySchemes: security.schemes }
}

/** The endpoints for each operation. Paths that differ only in their parameters' names are one path, spelled as the first. */
function groupByOperation(all: readonly DescribedRoute[]): { path: Path; endpoints: DescribedRoute[] }[] {
  const patternOf = ({ path }: DescribedRoute): string => path.text.replace(/\{[^}]*\}/g, '{}')
  const byPath = groupBy(all, patternOf)
  const groups = groupBy(all, (endpoint) => `${endpoint.method} ${patternOf(endpoint)}`)
  return [...groups.values()].map((endpoints) => ({
    path: byPath.get(patternOf(endpoints[0]!))![0]!.path,
    endpoints,
  }))
}

function withNamesOf({ text, parameters }: Path, own: Path): Path {
  return {
    text,
    parameters: own.parameters.map((each, index) => ({ ...each, name: parameters[index]!.name })),
  }
}
