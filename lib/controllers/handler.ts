import type { FastifyReply, FastifyRequest } from 'fastify'
import { answered, continueIn, watchReply } from '../compat/reply-send.js'
import { named } from '../core/helpers.js'
import { RequestLifetime } from '../injection/lifetimes.js'
import { Pending } from '../injection/pending.js'
import { rejectWith, throwFailure, type Sending } from '../results/send.js'
import { intercepted } from './interceptors.js'
import {
  methodStep,
  withArguments,
  withBeginRequest,
  withController,
  withEndRequest,
  type Invocation,
  type Plan,
  type Step,
} from './steps.js'

/** `throwFailure` while the handler runs, and `rejectWith` once it has returned a promise. */
type Raise = typeof throwFailure

const hasNotReplied = (): boolean => false

/**
 * To whatever wraps it, such as a tracer, a handler stands for the method: it has the method's name, throws
 * what the method throws, and returns a promise if, and only if, there is something to wait for.
 */
export function handlerFor(plan: Plan): (request: FastifyRequest, reply: FastifyReply) => unknown {
  const { app, status, answer, controller, interceptors, readers, givesReply, hasBegin, hasEnd } = plan
  const usesLifetime =
    [controller, ...interceptors].some((each) => !each.isSingleton) || readers.some((each) => each.mayWait)
  const mayReply = givesReply || hasBegin || hasEnd || interceptors.length > 0 || plan.channel !== undefined
  const run = stepsOf(plan)

  return named(plan.place, (_request: FastifyRequest, reply: FastifyReply) => {
    if (status !== 200) reply.code(status)
    const call: Invocation = {
      reply,
      lifetime: usesLifetime ? RequestLifetime.of(reply, app) : undefined,
      hasReplied: mayReply ? watchReply(reply) : hasNotReplied,
      controller: undefined!,
      args: undefined!,
      context: undefined,
    }
    let result: unknown
    try {
      result = run(call)
    } catch (error) {
      return fail(call, error, throwFailure)
    }
    return result instanceof Pending
      ? respondLater(call, result, answer)
      : respond(call, result, answer, throwFailure)
  })
}

/** From the method outwards. */
function stepsOf(plan: Plan): Step {
  let step = methodStep(plan)
  if (plan.interceptors.length > 0) step = intercepted(step, plan)
  step = withArguments(step, plan)
  if (plan.hasEnd) step = withEndRequest(step)
  if (plan.hasBegin) step = withBeginRequest(step)
  return withController(step, plan)
}

function respondLater(call: Invocation, result: Pending, answer: Plan['answer']): Promise<unknown> {
  const handled = result.when(
    (value) => respond(call, value, answer, rejectWith),
    (error) => fail(call, error, rejectWith),
  )
  return held(call.reply, handled)
}

/** Sends the method's result, and gives what the handler is to return to Fastify. */
function respond(call: Invocation, result: unknown, answer: Plan['answer'], raise: Raise): unknown {
  const { reply, context } = call
  try {
    if (call.hasReplied()) return answered(reply)
    const sending = context
      ? context.runInAsyncScope(answer, undefined, reply, result)
      : answer(reply, result)
    return sending === undefined ? answered(reply) : whenSent(reply, sending)
  } catch (error) {
    return raise(reply, error)
  } finally {
    if (context !== undefined && !reply.sent) continueIn(context, reply)
  }
}

function whenSent(reply: FastifyReply, sending: Sending): Promise<unknown> {
  const sent = Promise.resolve(sending).then(
    () => answered(reply),
    (error) => rejectWith(reply, error),
  )
  return held(reply, sent)
}

/** Keeps the request's services, those that a guard made too, until the work has settled. */
function held(reply: FastifyReply, work: Promise<unknown>): Promise<unknown> {
  RequestLifetime.existing(reply.request)?.holdUntil(work)
  return work
}

function fail({ reply, context, hasReplied, reported }: Invocation, error: unknown, raise: Raise): unknown {
  if (context !== undefined) continueIn(context, reply)
  if (reported !== undefined && reported.error === error) return answered(reply)
  // An error that reached Fastify while the method's own reply is still in the hooks could alter that reply.
  const isReplyInHooks = hasReplied() && !reply.sent && !reply.raw.headersSent
  if (!isReplyInHooks) return raise(reply, error)
  reply.log.error({ err: error }, 'The method failed after it had replied')
  return answered(reply)
}
