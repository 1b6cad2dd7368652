import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { perApp, ScopeValue } from '../compat/scopes.js'
import type { HttpError } from '../core/http-error.js'
import type { FullProblem, Problem } from '../http/problem.js'

/** The key of a reply decorator that holds a `ProblemWriter`. Writer: `negotiation`. Reader: `problems`. */
export const kProblemWriter = Symbol('problem writer')

/** Sends the document in a format other than JSON, and returns whether it did. */
export type ProblemWriter = (reply: FastifyReply, document: Problem) => boolean

/** An app's own form of errors. */
export interface DeclaredErrors {
  schema: unknown
  validationStatus: number
  /** Gives the body as JSON text, and throws if it does not fit the schema. */
  write(problem: FullProblem, request: FastifyRequest): string
}

/** Set where errors are not problem documents. Writer: `problems`. Readers: `problems`, `openapi`. */
export const errorShapeOf = new ScopeValue<DeclaredErrors>()

/** Run for a URL that the router refuses, for which Fastify runs no hook. Writer: `cors`. Reader: `problems`. */
export const routerErrorHooks = perApp(
  (): ((request: FastifyRequest, reply: FastifyReply) => unknown)[] => [],
)

/** Gets a request that matched no route. It gives `true` if it has replied, an error to send, or `false` for a 404. */
export type NotFoundHandler = (request: FastifyRequest, reply: FastifyReply) => boolean | HttpError

/** By the scope that `routing` is registered in. Writer: `routing`. Reader: `problems`. */
export const notFoundHandlersOf = perApp(() => new Map<FastifyInstance, NotFoundHandler>())
