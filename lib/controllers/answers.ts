import type { FastifyInstance, RouteOptions } from 'fastify'
import { json } from '../results/kinds.js'
import { jsonWriterFor, sendFailure, sendResult } from '../results/send.js'
import { dataWriterOf } from '../results/writers.js'
import { compilerOf } from '../schemas/compiler.js'
import { alternatives } from '../schemas/shape.js'
import type { DeclaredResponse } from './decorators.js'
import type { Call } from './handler.js'

export function successOf(declared: readonly DeclaredResponse[]): DeclaredResponse | undefined {
  return declared.find(({ status }) => status < 300)
}

/** The success's schema also stands under `2xx`, so that no other status of that class sends a field unfiltered. */
export function responseSchemas(declared: readonly DeclaredResponse[]): Record<string, unknown> {
  const success = successOf(declared)
  return {
    ...Object.fromEntries(declared.map(({ status, schema }) => [status, schema])),
    ...(success && { '2xx': success.schema }),
  }
}

/** How a route sends what its method returned. */
export function answerFor(
  scope: FastifyInstance,
  route: RouteOptions,
  success: DeclaredResponse | undefined,
  place: string,
): Call['answer'] {
  const isNegotiated = route.config !== undefined && 'produces' in route.config
  const write = isNegotiated ? dataWriterOf.nearest(scope)!(route) : jsonWriterFor(route.schema)
  const shape = success && compilerOf.nearest(scope)!.shape(success.schema, `@Returns of ${place}`, scope)
  const kinds = (shape === undefined ? [] : alternatives(shape)).map(({ kind, schema }) =>
    kind === 'literal' ? typeof schema.const : kind,
  )
  const scalars: string[] = kinds.filter((kind) => kind === 'string' || kind === 'boolean' || kind === 'null')
  if (scalars.length === 0) return (reply, result) => sendResult(reply, result, write)

  // Where the schema says that the result is text, a boolean or null, that is data and not a status.
  return (reply, result) => {
    if (!scalars.includes(result === null ? 'null' : typeof result)) return sendResult(reply, result, write)
    if (!isNegotiated) return sendResult(reply, json(result))
    try {
      write(reply, result)
    } catch (error) {
      sendFailure(reply, error)
    }
  }
}
