import type { FastifyReply, FastifyRequest } from 'fastify'
import type { AsyncResource } from 'node:async_hooks'
import { answered, continueIn, watchReply } from '../compat/reply-send.js'
import { kEntered, type KeyedRequest } from '../contracts/idempotency.js'
import { toError } from '../core/errors.js'
import { isThenable, named } from '../core/helpers.js'
import type { Binding } from '../injection/bindings.js'
import { requestEnded, RequestLifetime, type AppLifetime } from '../injection/lifetimes.js'
import { after, awaited, withFinally, Pending, readAll } from '../injection/pending.js'
import { rejectWith, throwFailure, type Sending } from '../results/send.js'
import { isReported } from './channel.js'
import type { Chain } from './interceptors.js'

/**
 * To whatever wraps it, such as a tracer, a handler stands for the method: it has the method's name, throws
 * what the method throws, and returns a promise if, and only if, there is something to wait for.
 */
export type Handler = (request: FastifyRequest, reply: FastifyReply) => unknown

export type Instance = Record<string | symbol, (...args: unknown[]) => unknown>

/** Gives one argument. */
export interface Reader {
  read: (reply: FastifyReply) => unknown
  /** Whether the value may be `Pending`, or belong to the request's lifetime. */
  mayWait?: boolean
  /** Whether user code gets hold of the reply through it. */
  givesReply?: boolean
}

/** Stands between the reading of the arguments and the method, and answers the request itself, as a socket does. */
export type Channel = (
  reply: FastifyReply,
  args: unknown[],
  method: (args: unknown[]) => unknown,
) => Promise<unknown>

/** How a call ended, as `endRequest` is told: with the result that is to be sent, or with what was thrown. */
export type Outcome = { result: unknown; error?: undefined } | { result?: undefined; error: Error }

/** All that start-up has found out about calling one method. */
export interface Plan {
  controller: Binding
  app: AppLifetime
  member: string | symbol
  readers: readonly Reader[]
  hasBegin: boolean
  hasEnd: boolean
  /** The status of a success. */
  status: number
  /** Sends what the method returned. */
  answer: (reply: FastifyReply, result: unknown) => Sending
  channel?: Channel
  chain?: Chain
  /** Whether to mark each request that reaches the method with `kEntered`. */
  notesEntry?: boolean
}

/** One request's call of a method. */
export interface Invocation {
  reply: FastifyReply
  /** There if any service of the route has request scope. */
  lifetime: RequestLifetime | undefined
  hasReplied: Check
  /** The async context of the latest `next()`, in which the rest of the call runs: an interceptor's `AsyncLocalStorage` would end before it. */
  context: AsyncResource | undefined
}

/** The cheapest handler that does all that this call needs. */
export function handlerFor(name: string, plan: Plan): Handler {
  const { controller, readers, hasBegin, hasEnd, status } = plan
  const isPlain =
    controller.isSingleton && !hasBegin && !hasEnd && !readers.some((each) => each.mayWait || each.givesReply)
  const handler =
    isPlain && !plan.notesEntry && plan.channel === undefined && plan.chain === undefined
      ? plainHandler(plan)
      : fullHandler(plan)
  return named<Handler>(
    name,
    status === 200 ? handler : (request, reply) => handler(request, reply.code(status)),
  )
}

/** Sends the method's result, and returns what the handler is to return to Fastify. */
function finish(
  reply: FastifyReply,
  result: unknown,
  answer: Plan['answer'],
  fail: typeof throwFailure,
): unknown {
  let sending: Sending
  try {
    sending = answer(reply, result)
  } catch (error) {
    return fail(reply, error)
  }
  if (sending === undefined) return answered(reply)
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

/** The handler for a singleton's method whose arguments need no waiting. */
function plainHandler(plan: Plan): Handler {
  // As parameters, these would get a closure scope of their own from V8, which each request would have to fetch.
  const { controller, app, member, readers, answer } = plan
  const instance = controller.get(app) as Instance
  const reads = readers.map(({ read }) => read)
  const [first, second, third, fourth] = reads
  return (_request, reply) => {
    let result: unknown
    try {
      const method = instance[member]!
      if (first === undefined) result = method.call(instance)
      else if (second === undefined) result = method.call(instance, first(reply))
      else if (third === undefined) result = method.call(instance, first(reply), second(reply))
      else if (fourth === undefined) result = method.call(instance, first(reply), second(reply), third(reply))
      else result = method.apply(instance, readAll(reads, reply) as unknown[])
    } catch (error) {
      return throwFailure(reply, error)
    }
    if (!isThenable(result)) return finish(reply, result, answer, throwFailure)
    const handled = Promise.resolve(result).then(
      (value) => finish(reply, value, answer, rejectWith),
      (error) => rejectWith(reply, error),
    )
    return held(reply, handled)
  }
}

type Check = () => boolean

const never: Check = () => false

/** A reply has a `then`, but a method that returns it means that it answers for itself. */
export function awaitedUnless(reply: FastifyReply, value: unknown): unknown {
  return value === reply ? value : awaited(value)
}

/** The handler for any other method. It still makes no promise unless user code returns one. */
function fullHandler(plan: Plan): Handler {
  const { controller, app, member, readers, hasBegin, hasEnd, answer, channel, chain, notesEntry } = plan
  const reads = readers.map(({ read }) => read)
  const usesLifetime =
    !controller.isSingleton || chain?.isSingleton === false || readers.some(({ mayWait }) => mayWait)
  const givesReply = controller.holdsReply || readers.some((each) => each.givesReply)
  const mayReply = givesReply || channel !== undefined || chain !== undefined || hasBegin || hasEnd

  function enter(instance: Instance, args: unknown[], { reply, lifetime, context }: Invocation): unknown {
    if (lifetime?.hasEnded) throw requestEnded(String(member))
    if (notesEntry) (reply.request as KeyedRequest)[kEntered] = true
    if (channel !== undefined) return channel(reply, args, (all) => instance[member]!(...all))
    // The method may send a stream itself, and wait for its end.
    if (givesReply && context !== undefined) continueIn(context, reply)
    return instance[member]!(...args)
  }

  function callMethod(instance: Instance, args: unknown[], call: Invocation): unknown {
    if (call.hasReplied()) return undefined
    if (chain === undefined) return awaitedUnless(call.reply, enter(instance, args, call))
    return awaited(chain.run(instance, args, call, enter))
  }

  function invoke(instance: Instance, call: Invocation): unknown {
    const args = readAll(reads, call.reply)
    return args instanceof Pending
      ? after(args, (all: unknown[]) => callMethod(instance, all, call))
      : callMethod(instance, args as unknown[], call)
  }

  function invokeBetween(instance: Instance, call: Invocation): unknown {
    const { reply, hasReplied } = call
    const callMember = (name: string, ...rest: [Outcome?]): unknown =>
      awaitedUnless(reply, instance[name]!(reply.request, reply, ...rest))
    const method = (): unknown => invoke(instance, call)
    const end = (ending: { result: unknown } | { error: unknown }): unknown =>
      inContext(call, callMember, 'endRequest', 'error' in ending ? { error: toError(ending.error) } : ending)
    const proceed = hasEnd ? (): unknown => withFinally(method, end) : method
    if (!hasBegin) return proceed()
    return after(callMember('beginRequest'), (verdict) =>
      hasReplied() || (verdict !== undefined && verdict !== true) ? verdict : proceed(),
    )
  }

  function respond(call: Invocation, result: unknown, fail: typeof throwFailure): unknown {
    const { reply, hasReplied, context } = call
    try {
      return hasReplied() ? answered(reply) : inContext(call, finish, reply, result, answer, fail)
    } finally {
      if (context !== undefined && !reply.sent) continueIn(context, reply)
    }
  }

  const run = hasBegin || hasEnd ? invokeBetween : invoke
  return (_request, reply) => {
    const lifetime = usesLifetime ? RequestLifetime.of(reply, app) : undefined
    const hasReplied = mayReply ? watchReply(reply) : never
    const call: Invocation = { reply, lifetime, hasReplied, context: undefined }
    let outcome: unknown
    try {
      const instance = controller.get(lifetime ?? app)
      outcome =
        instance instanceof Pending
          ? after(instance, (made: Instance) => run(made, call))
          : run(instance as Instance, call)
    } catch (error) {
      return isReplyInHooks(reply, hasReplied) ? logLateFailure(reply, error) : throwFailure(reply, error)
    }
    if (!(outcome instanceof Pending)) return respond(call, outcome, throwFailure)
    // A guard may have made services, where the method needs none.
    const holder = lifetime ?? RequestLifetime.existing(reply.request)
    holder?.hold()
    return outcome.when(
      (result) => {
        let hasFailed = true
        try {
          const handled = respond(call, result, rejectWith)
          hasFailed = false
          return handled
        } finally {
          holder?.release(hasFailed)
        }
      },
      (error) => {
        holder?.release(true)
        if (call.context !== undefined) continueIn(call.context, reply)
        if (isReported(reply, error)) return answered(reply)
        return isReplyInHooks(reply, hasReplied) ? logLateFailure(reply, error) : rejectWith(reply, error)
      },
    )
  }
}

function inContext<Args extends unknown[]>(
  { context }: Invocation,
  work: (...args: Args) => unknown,
  ...args: Args
): unknown {
  return context === undefined ? work(...args) : context.runInAsyncScope(work, undefined, ...args)
}

/** Whether the method's own reply is still in the hooks. An error that reached Fastify now could alter it. */
function isReplyInHooks(reply: FastifyReply, hasReplied: Check): boolean {
  return hasReplied() && !reply.sent && !reply.raw.headersSent
}

function logLateFailure(reply: FastifyReply, error: unknown): unknown {
  reply.log.error({ err: error }, 'The method failed after it had replied')
  return answered(reply)
}
