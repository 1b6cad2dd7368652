import type { FastifyReply } from 'fastify'
import { errorShapeOf, kProblemWriter, type ProblemWriter } from '../../lib/contracts/problems.js'
import { stringifyData, toJsonData } from '../../lib/core/data.js'
import { isErrorStatus, statusText } from '../../lib/core/http-error.js'
import { stringifyJson } from '../../lib/core/json.js'
import type { Problem } from '../../lib/http/problem.js'
import { defineResult } from '../../lib/results/kinds.js'
import type { PlainResult } from '../../lib/results/send.js'
import { sendShaped } from './shape.js'

export function sendProblem(reply: FastifyReply, problem: Problem): FastifyReply {
  const { status: given, type = 'about:blank', title, ...members } = problem
  const status = isErrorStatus(given) ? given : 400
  const document = { type, title: title ?? statusText(status), status, ...members }
  const shape = errorShapeOf.nearest(reply.request.server)
  if (shape !== undefined) return sendShaped(reply, shape, document)
  const write = (reply as { [kProblemWriter]?: ProblemWriter })[kProblemWriter]
  if (write?.(reply.code(status), document) === true) return reply
  return reply.code(status).type('application/problem+json; charset=utf-8').send(textOf(reply, document))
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
