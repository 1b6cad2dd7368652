import type { FastifyInstance, FastifyReply, onRequestHookHandler } from 'fastify'
import { replaceDefaultErrorHandler } from '../../lib/compat/error-handler.js'
import { setNotFoundHook } from '../../lib/compat/router.js'
import { scopesCovering } from '../../lib/contracts/scope-paths.js'
import { isIsolated, isolatedScopeOf } from '../../lib/contracts/isolation.js'
import { definePlugin } from '../../lib/contracts/plugin.js'
import { notFoundHandlersOf } from '../../lib/contracts/problems.js'
import { IrisError } from '../../lib/core/errors.js'
import { BareStatus } from '../../lib/core/http-error.js'
import { checkOptions } from '../../lib/core/options.js'
import { honourResultsIn } from '../../lib/results/guard.js'
import { removeAbandonedHeaders, type Problem } from '../../lib/http/problem.js'
import { answerError } from './answer.js'
import { ErrorCodes, type ErrorCodeHandler } from './error-codes.js'
import { rules, type ErrorShape, type ProblemsOptions } from './options.js'
import { sendProblem } from './send.js'
import { declareShape, setValidationStatus } from './shape.js'

export type { ErrorCodeHandler, ErrorShape, ProblemsOptions }

declare module 'fastify' {
  interface FastifyInstance {
    /**
     * Answers an error status in this scope: a missing route, a failed path type, a thrown error or
     * a status with no body. The nearest scope wins, and within it an exact status beats `'any'`.
     *
     * @example
     * app.onErrorCode(404, () => html('<h1>Nothing here</h1>'))
     */
    onErrorCode(status: number | 'any', handler: ErrorCodeHandler): this
  }
  interface FastifyReply {
    /**
     * Sends an RFC 9457 problem document.
     *
     * @example
     * return reply.problem({ status: 409, detail: 'That title is taken' })
     */
    problem(problem: Problem): this
  }
}

/** Answers errors and missing routes with RFC 9457 problem documents. */
export default definePlugin<ProblemsOptions>('problems', { once: true }, (app, options) => {
  checkOptions('problems', options, rules)
  if (!isIsolated(app) && isolatedScopeOf.nearest(app) !== undefined) {
    throw new IrisError(
      'IRIS_ISOLATE',
      "iris has 'isolate', but one of its plugins, such as mvc, views or openapi, is registered beside it, and " +
        "would change the app's own routes. Give its options to iris. For controllers in another scope, " +
        "register iris there with 'isolate'.",
    )
  }
  // With `isolate`, the scope around this one has it.
  if (!isIsolated(app)) honourResultsIn(app)
  const codes = new ErrorCodes()
  const handlesErrors = replaceDefaultErrorHandler(app, (error, request, reply) =>
    answerError(codes, error, request, reply),
  )
  if (options.shape !== undefined) {
    declareShape(app, options.shape)
    if (!handlesErrors) {
      throw new IrisError(
        'IRIS_PLUGIN_ORDER',
        "problems: errors would not have the declared 'shape', because setErrorHandler was called before the plugin was " +
          "registered. Let 'body' do that handler's work, or move it into a scope of its own with the routes that it serves.",
      )
    }
  }
  // A hook, so that it also serves errors that a controller or the user's own error handler answers.
  app.addHook('onError', function problems(_request, reply, error, done) {
    setValidationStatus(reply, error)
    removeAbandonedHeaders(reply, error)
    done()
  })
  // A scope with no prefix shares the app's not-found handler.
  if (!isIsolated(app)) setNotFoundHook(app, answerNotFound)

  app.decorate(
    'onErrorCode',
    function (this: FastifyInstance, status: number | 'any', handler: ErrorCodeHandler) {
      if (!handlesErrors) {
        throw new IrisError(
          'IRIS_PLUGIN_ORDER',
          'onErrorCode would never run, because setErrorHandler was called before the plugin was registered. ' +
            (isIsolated(app)
              ? "Answer the status in that handler, or move it into a scope of its own with the app's routes."
              : "Move that handler into onErrorCode('any', ...), or into a scope of its own."),
        )
      }
      codes.add(this, status, handler)
      return this
    },
  )
  app.decorateReply('problem', function (this: FastifyReply, problem: Problem) {
    return sendProblem(this, problem)
  })
})

/** Offers the request to the registration of `routing` that is closest to its path, and else answers 404. */
const answerNotFound: onRequestHookHandler = (request, reply, done) => {
  const handlers = notFoundHandlersOf(request.server)
  const [closest] = handlers.size === 1 ? handlers.keys() : scopesCovering(request, handlers.keys())
  const outcome = closest !== undefined && handlers.get(closest)!(request, reply)
  if (outcome !== true) done(outcome || new BareStatus(404))
}
