import type { FastifyReply } from 'fastify'
import { errorShapeOf, kProblemWriter, type ProblemWriter } from '../../lib/contracts/problems.js'
import { stringifyData, toJsonData } from '../../lib/core/data.js'
import { isErrorStatus, statusText, type HttpError } from '../../lib/core/http-error.js'
import { stringifyJson } from '../../lib/core/json.js'
import { problemOf, type FullProblem, type Problem } from '../../lib/http/problem.js'
import { defineResult } from '../../lib/results/kinds.js'
import type { PlainResult } from '../../lib/results/send.js'
import { sendShaped } from './shape.js'

export function sendProblem(reply: FastifyReply, problem: Problem): FastifyReply {
  const { status: given, type = 'about:blank', title, ...members } = problem
  const status = isErrorStatus(given) ? given : 400
  const document = { type, title: title ?? statusText(status), status, ...members }
  return sendDocument(reply, document)
}

/** The documents that have nothing but a status, as text. Most errors are such, and need then not be serialised. */
const bareTexts = new Map<number, string>()

export function sendError(reply: FastifyReply, error: HttpError): FastifyReply {
  const { statusCode: status, message, problem } = error
  const title = statusText(status)
  if (problem !== undefined || message !== title || !isErrorStatus(status))
    return sendProblem(reply, problemOf(error))
  const document = { type: 'about:blank', title, status }
  if (!bareTexts.has(status)) bareTexts.set(status, stringifyJson(document))
  return sendDocument(reply, document, bareTexts.get(status))
}

function sendDocument(reply: FastifyReply, document: FullProblem, text?: string): FastifyReply {
  const shape = errorShapeOf.nearest(reply.request.server)
  if (shape !== undefined) return sendShaped(reply, shape, document)
  const write = (reply as { [kProblemWriter]?: ProblemWriter })[kProblemWriter]
  reply.code(document.status)
  if (write?.(reply, document) === true) return reply
  return reply.type('application/problem+json; charset=utf-8').send(text ?? textOf(reply, document))
}

/** An error's answer must go out even if one of its members has no form as data. */
function textOf(reply: FastifyReply, document: Problem): string {
  try {
    return stringifyData(document)
  } catch (error) {
    reply.log.error({ err: error }, 'A part of the problem document was left out')
    return stringifyJson(document)
  }
}

/**
 * An RFC 9457 problem document.
 *
 * @example
 * return problem({ status: 409, detail: 'That title is taken' })
 */
export function problem(document: Problem): PlainResult {
  return defineResult((_request, reply) => sendProblem(reply, toJsonData(document) as Problem), {
    status: isErrorStatus(document.status) ? document.status : 400,
  })
}
