import type { FastifyReply, FastifyRequest, onErrorHookHandler } from 'fastify'
import { answered, continueIn, watchReply } from '../compat/reply-send.js'
import { isThenable, named } from '../core/helpers.js'
import { RequestLifetime } from '../injection/lifetimes.js'
import { Pending, readAll } from '../injection/pending.js'
import { answerTo, rejectWith, throwFailure, type ResultRules, type Sending } from '../results/send.js'
import { intercepted } from './interceptors.js'
import {
  methodStep,
  withArguments,
  withBeginRequest,
  withController,
  withEndRequest,
  type Instance,
  type Invocation,
  type Plan,
  type CallStep,
} from './steps.js'

type Handler = (request: FastifyRequest, reply: FastifyReply) => unknown

/** `throwFailure` while the handler runs, and `rejectWith` once it has returned a promise. */
type Raise = typeof throwFailure

const hasNotReplied = (): boolean => false

/**
 * To whatever wraps it, such as a tracer, a handler stands for the method: it has the method's name, throws
 * what the method throws, and returns a promise if, and only if, there is something to wait for.
 */
export function handlerFor(plan: Plan): Handler {
  const { controller, interceptors, readers, givesReply, hasBegin, hasEnd } = plan
  const usesLifetime =
    [controller, ...interceptors].some((each) => !each.isSingleton) || readers.some((each) => each.mayWait)
  const mayReply = givesReply || hasBegin || hasEnd || interceptors.length > 0 || plan.channel !== undefined
  const needsSteps = usesLifetime || mayReply || plan.notesEntry
  return named(plan.place, needsSteps ? steppedHandler(plan, usesLifetime, mayReply) : directHandler(plan))
}

/** For a singleton's method with nothing around it, which most are. Among many routes, each step costs cache misses. */
function directHandler(plan: Plan): Handler {
  const { controller, app, member, status, rules } = plan
  const reads = plan.readers.map(({ read }) => read)
  const [first, second, third] = reads
  // An app that is only described makes no controller.
  let instance: Instance | undefined
  return (_request, reply) => {
    presetStatus(reply, status)
    let result: unknown
    try {
      instance ??= controller.get(app) as Instance
      const method = instance[member]!
      if (first === undefined) result = method.call(instance)
      else if (second === undefined) result = method.call(instance, first(reply))
      else if (third === undefined) result = method.call(instance, first(reply), second(reply))
      else result = method.apply(instance, readAll(reads, reply) as unknown[])
    } catch (error) {
      return throwFailure(reply, error)
    }
    return isThenable(result)
      ? beforeDisposal(app, sendLater(reply, result, rules))
      : send(reply, result, rules, throwFailure)
  }
}

function steppedHandler(plan: Plan, usesLifetime: boolean, mayReply: boolean): Handler {
  const { app, status, rules } = plan
  const run = stepsOf(plan)
  return (_request, reply) => {
    presetStatus(reply, status)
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
      ? beforeDisposal(app, respondLater(call, result, rules))
      : respond(call, result, rules, throwFailure)
  }
}

/** After `reply.code`, Fastify would keep the status for a `reply.redirect`. */
function presetStatus(reply: FastifyReply, status: number): void {
  if (status !== 200) reply.raw.statusCode = status
}

/** An error handler of the app's takes any status but 200 for one that was chosen for the error. */
export const dropPresetStatus: onErrorHookHandler = (_request, reply, _error, done) => {
  if (reply.statusCode < 300) reply.raw.statusCode = 200
  done()
}

/** From the method outwards. */
function stepsOf(plan: Plan): CallStep {
  let step = methodStep(plan)
  if (plan.interceptors.length > 0) step = intercepted(step, plan)
  step = withArguments(step, plan)
  if (plan.hasEnd) step = withEndRequest(step)
  if (plan.hasBegin) step = withBeginRequest(step)
  return withController(step, plan)
}

function respondLater(call: Invocation, result: Pending, rules: ResultRules): Promise<unknown> {
  const handled = result.when(
    (value) => respond(call, value, rules, rejectWith),
    (error) => fail(call, error, rejectWith),
  )
  return held(call.reply, handled)
}

/** Sends the result in the call's async context, unless user code has replied. */
function respond(call: Invocation, result: unknown, rules: ResultRules, raise: Raise): unknown {
  const { reply, context } = call
  try {
    if (call.hasReplied()) return answered(reply)
    return context === undefined
      ? send(reply, result, rules, raise)
      : context.runInAsyncScope(send, undefined, reply, result, rules, raise)
  } finally {
    if (context !== undefined && !reply.sent) continueIn(context, reply)
  }
}

function sendLater(reply: FastifyReply, result: PromiseLike<unknown>, rules: ResultRules): Promise<unknown> {
  const handled = Promise.resolve(result).then(
    (value) => send(reply, value, rules, rejectWith),
    (error) => rejectWith(reply, error),
  )
  return held(reply, handled)
}

/** Sends the method's result, and gives what the handler is to return to Fastify. */
function send(reply: FastifyReply, result: unknown, rules: ResultRules, raise: Raise): unknown {
  try {
    const sending = answerTo(reply, result, rules).send()
    return sending === undefined ? answered(reply) : whenSent(reply, sending)
  } catch (error) {
    return raise(reply, error)
  }
}

function whenSent(reply: FastifyReply, sending: Sending): Promise<unknown> {
  const sent = Promise.resolve(sending).then(
    () => answered(reply),
    (error) => rejectWith(reply, error),
  )
  return held(reply, sent)
}

/** Makes closing wait for a method that outlives its connection, if the app has a service to dispose. */
function beforeDisposal(app: Plan['app'], work: Promise<unknown>): Promise<unknown> {
  if (app.disposers.length > 0) app.holdUntil(work)
  return work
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
