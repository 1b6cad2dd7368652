// The option `shape`: errors in the app's own form.
import type { FastifyInstance, FastifyReply } from 'fastify'
import { compilerOf } from '../../lib/contracts/binding.js'
import { errorShapeOf, type DeclaredErrors } from '../../lib/contracts/problems.js'
import { isThenable, once } from '../../lib/core/helpers.js'
import { statusText } from '../../lib/core/http-error.js'
import { checkOptions, refuseOption } from '../../lib/core/options.js'
import { removeAbandonedHeaders, type FullProblem } from '../../lib/http/problem.js'
import { JSON_TYPE } from '../../lib/results/json.js'
import { SchemaCompiler } from '../../lib/schemas/compiler.js'
import { shapeRules, type ErrorShape } from './options.js'

const OWNER = 'problems: shape'
const FAILURE: FullProblem = { type: 'about:blank', title: statusText(500), status: 500 }

export function declareShape(app: FastifyInstance, shape: ErrorShape): void {
  checkOptions(OWNER, shape, shapeRules, ['schema', 'body'])
  const { schema, validationStatus = 400 } = shape
  // Not before the app is ready, since the schema may refer to a shared one that has yet to be added.
  const writer = once(() =>
    (compilerOf.nearest(app) ?? new SchemaCompiler()).jsonWriter(
      schema,
      "The schema of the option 'shape' of problems",
      app,
    ),
  )
  app.addHook('onReady', async () => void writer())

  errorShapeOf.set(app, {
    schema,
    validationStatus,
    write(problem, request) {
      const body = shape.body(problem, request)
      if (!isThenable(body)) return writer()(body)
      body.then(undefined, (err: unknown) => request.log.error({ err }, `${OWNER}: 'body' was rejected`))
      refuseOption(OWNER, "'body' gave a promise. Return the body itself.")
    },
  })
}

/** No other form is ever sent: where the body cannot be made, the answer is a 500 in this shape, or else an empty one. */
export function sendShaped(reply: FastifyReply, shape: DeclaredErrors, problem: FullProblem): FastifyReply {
  for (const each of [problem, { ...FAILURE }]) {
    const { status } = each
    let text: string
    try {
      text = shape.write(each, reply.request)
    } catch (err) {
      reply.log.error({ err }, `${OWNER}: 'body' failed for a ${status}`)
      removeAbandonedHeaders(reply.code(500), undefined)
      continue
    }
    return reply.code(status).type(JSON_TYPE).send(text)
  }
  return reply.type('text/plain; charset=utf-8').send('')
}

/** Gives a validation error, ours or Fastify's, the declared status. It is changed in place, so every handler sees the same. */
export function setValidationStatus(reply: FastifyReply, thrown: unknown): void {
  const error = Object(thrown) as { statusCode?: unknown; validation?: unknown }
  if (error.statusCode !== 400 || !Array.isArray(error.validation)) return
  const shape = errorShapeOf.nearest(reply.request.server)
  if (shape !== undefined) Reflect.set(error, 'statusCode', shape.validationStatus)
}
