import type { FastifyInstance } from 'fastify'
import { csrfHeaderOf } from '../contracts/binding.js'
import { proxyPrefix } from '../contracts/forwarding.js'
import { describeRoutes, type Description } from './description.js'

/** The routes, and what else a client must know of the app. */
export interface AppDescription extends Description {
  basePath: string
  /** The header that carries the token of `csrf`. */
  csrfHeader: string
}

export async function describeApp(app: FastifyInstance): Promise<AppDescription> {
  const description = await describeRoutes(app)
  const scopes = description.operations.flatMap(({ endpoints }) =>
    endpoints.map(({ record }) => record.scope),
  )
  const csrfHeader = scopes.map((scope) => csrfHeaderOf.nearest(scope)).find(Boolean) ?? 'X-CSRF-Token'
  return { ...description, basePath: proxyPrefix(app), csrfHeader }
}
