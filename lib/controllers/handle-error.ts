import type { FastifyReply, FastifyRequest, preParsingHookHandler, RouteOptions } from 'fastify'
import { interceptSend, watchReply } from '../compat/reply-send.js'
import { BareStatus } from '../core/http-error.js'
import { addRouteHooks } from '../http/hooks.js'
import { removeAbandonedHeaders, ReturnedError, toHttpError } from '../http/problem.js'
import { RequestLifetime } from '../injection/lifetimes.js'
import { after, box } from '../injection/pending.js'
import { sendFailure, sendResult } from '../results/send.js'
import { awaitedUnless, type Plan, type Instance } from './steps.js'

/** Requests that have passed their guards. No controller is made or told of one that has not. */
const admitted = new WeakSet<FastifyRequest>()

const admit: preParsingHookHandler = (request, _reply, _payload, done) => {
  admitted.add(request)
  done()
}

/** Sends the route's errors to the controller's `handleError`. What that leaves goes on to `onErrorCode`. */
export function useHandleError(route: RouteOptions, { controller, app }: Plan): void {
  async function handle(error: Error, reply: FastifyReply, lifetime: RequestLifetime): Promise<void> {
    const { statusCode, headers = {} } = toHttpError(error, reply.statusCode)
    const hasReplied = watchReply(reply.code(statusCode).headers(headers))
    const original = error instanceof ReturnedError ? error.cause : error
    // If `handleError` or its result fails, the new error takes over neither its status nor its headers.
    interceptSend(reply, (payload) => {
      const isNewError = payload instanceof Error && payload !== error && !(payload instanceof BareStatus)
      if (isNewError && !hasReplied()) removeAbandonedHeaders(reply.code(500), payload)
      return false
    })
    try {
      const [result] = await box(
        after(controller.get(lifetime), (instance: Instance) =>
          awaitedUnless(reply, instance.handleError!(original, reply.request, reply)),
        ),
      )
      if (hasReplied()) return
      if (result === undefined) reply.send(error)
      else sendResult(reply, result)
    } catch (thrown) {
      sendFailure(reply, thrown === original ? error : thrown)
    }
  }

  addRouteHooks(route, 'preParsing', 'first', admit)
  route.errorHandler = (error, request, reply) => {
    if (error instanceof BareStatus || !admitted.has(request)) return void reply.send(error)
    const lifetime = RequestLifetime.of(reply, app)
    if (!lifetime.hasEnded) lifetime.holdUntil(handle(error, reply, lifetime))
  }
}
