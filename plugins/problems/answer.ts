import type { FastifyReply, FastifyRequest } from 'fastify'
import { interceptSend, watchReply } from '../../lib/compat/reply-send.js'
import { BareStatus, type HttpError } from '../../lib/core/http-error.js'
import { removeAbandonedHeaders, toHttpError } from '../../lib/http/problem.js'
import { sendResult } from '../../lib/results/send.js'
import type { ErrorCodeHandler, ErrorCodes } from './error-codes.js'
import { sendError } from './send.js'
import { setValidationStatus } from './shape.js'

/** Sends any error to its `onErrorCode` handler, or else as a problem document. */
export function answerError(
  codes: ErrorCodes,
  thrown: unknown,
  request: FastifyRequest,
  reply: FastifyReply,
): void {
  const error = prepare(thrown, reply)
  const handler = codes.take(reply, error.statusCode)
  if (handler === undefined) sendError(reply, error)
  else void runHandler(handler, error, request, reply)
}

/** Logs the error, and sets its status and headers on the reply. */
function prepare(thrown: unknown, reply: FastifyReply): HttpError {
  setValidationStatus(reply, thrown)
  const error = toHttpError(thrown, reply.statusCode)
  if (!(error instanceof BareStatus)) log(reply, error, thrown)
  reply.code(error.statusCode)
  if (error.headers !== undefined) reply.headers(error.headers)
  return error
}

function log(reply: FastifyReply, { statusCode, message }: HttpError, thrown: unknown): void {
  if (statusCode >= 500) return reply.log.error({ err: thrown }, 'The request failed')
  // An error whose message the client does not get may be a bug, and only the log can show it.
  const hidden = (thrown as Partial<Error> | null)?.message === message ? undefined : { err: thrown }
  reply.log.info({ statusCode, reason: message, ...hidden }, 'The request was refused')
}

async function runHandler(
  handler: ErrorCodeHandler,
  error: HttpError,
  request: FastifyRequest,
  reply: FastifyReply,
): Promise<void> {
  const hasReplied = watchReply(reply)
  function fail(thrown: unknown): void {
    // The status on the reply is that of the first error, and must not hide the handler's own failure.
    removeAbandonedHeaders(reply.code(500), thrown)
    sendError(reply, prepare(thrown, reply))
  }
  // An error that the handler sends would reach Fastify's default handler, which shows its message.
  interceptSend(reply, (payload) => {
    if (payload instanceof Error) fail(payload)
    return payload instanceof Error
  })
  try {
    const returned = handler(error, request, reply)
    const result = returned === reply ? reply : await returned
    if (hasReplied() || returned === reply) return
    if (result === undefined) sendError(reply, error)
    else sendResult(reply, result)
  } catch (thrown) {
    if (hasReplied()) reply.log.error({ err: thrown }, 'An onErrorCode handler failed after it had replied')
    else fail(thrown)
  }
}
