// A call of a method is a chain of steps, put together at start-up, so that a route has only those that it uses.
import type { FastifyReply } from 'fastify'
import type { AsyncResource } from 'node:async_hooks'
import { continueIn } from '../compat/reply-send.js'
import { kEntered, type KeyedRequest } from '../contracts/idempotency.js'
import { toError } from '../core/errors.js'
import type { Binding } from '../injection/bindings.js'
import { requestEnded, type AppLifetime, type RequestLifetime } from '../injection/lifetimes.js'
import { after, awaited, Pending, readAll } from '../injection/pending.js'
import type { Class } from '../injection/token.js'
import { hasSetErrorStatus, isRefusal } from '../results/guard.js'
import type { ResultRules } from '../results/send.js'
import { refuseUnplanned } from './instance.js'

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
  /** Such as `MovieController.GetBy`. */
  place: string
  type: Class
  controller: Binding
  app: AppLifetime
  member: string | symbol
  readers: readonly Reader[]
  interceptors: readonly Binding[]
  channel?: Channel
  hasBegin: boolean
  hasEnd: boolean
  /** Whether the method can get hold of the reply, through an argument or a service. */
  givesReply: boolean
  /** Whether to mark each request that reaches the method with `kEntered`. */
  notesEntry: boolean
  /** The status of a success. */
  status: number
  rules: ResultRules
  /** The status that a result would be sent with. It throws for one that cannot be sent. */
  statusOf: (reply: FastifyReply, result: unknown, isMethodsOwn: boolean) => number
}

/** One request's call of a method. The steps fill in `controller` and `args`. */
export interface Invocation {
  reply: FastifyReply
  /** There if any service of the route has request scope. */
  lifetime: RequestLifetime | undefined
  hasReplied: () => boolean
  controller: Instance
  args: unknown[]
  /** The async context of the latest `next()`, in which the rest of the call runs: an interceptor's `AsyncLocalStorage` would end before it. */
  context: AsyncResource | undefined
  /** An error of the method that its channel has dealt with. */
  reported?: { error: unknown }
}

/** Does the rest of the call. Outside `withArguments`, a result that is not there yet is `Pending`; inside, a promise. */
export type CallStep = (call: Invocation) => unknown

export function methodStep({ member, channel, notesEntry, givesReply }: Plan): CallStep {
  return (call) => {
    const { reply, lifetime, controller, context } = call
    if (lifetime?.hasEnded) throw requestEnded(String(member))
    if (notesEntry) (reply.request as KeyedRequest)[kEntered] = true
    if (channel !== undefined) return callOver(channel, member, call)
    // The method may send a stream itself, and wait for its end.
    if (givesReply && context !== undefined) continueIn(context, reply)
    return controller[member]!(...call.args)
  }
}

/** Ends as the method did. The channel deals with that ending, but interceptors and `endRequest` must learn of it too. */
async function callOver(channel: Channel, member: string | symbol, call: Invocation): Promise<unknown> {
  let result: unknown
  let failure: Invocation['reported']
  await channel(call.reply, call.args, async (args) => {
    try {
      return (result = await call.controller[member]!(...args))
    } catch (error) {
      failure = { error }
      throw error
    }
  })
  if (failure === undefined) return result
  call.reported = failure
  throw failure.error
}

export function withArguments(next: CallStep, { readers }: Plan): CallStep {
  const reads = readers.map(({ read }) => read)
  function proceed(args: unknown[], call: Invocation): unknown {
    call.args = args
    return call.hasReplied() ? undefined : awaitedUnless(call.reply, next(call))
  }
  return (call) => after(readAll(reads, call.reply), proceed, call)
}

export function withEndRequest(next: CallStep): CallStep {
  return (call) => {
    const end = (outcome: Outcome): unknown => inContext(call, () => callMember(call, 'endRequest', outcome))
    const succeed = (result: unknown): unknown =>
      after(end({ result }), (verdict) => (isRefusal(verdict) ? verdict : result))
    const fail = (error: unknown): unknown =>
      after(end({ error: toError(error) }), () => {
        throw error
      })
    let value: unknown
    try {
      value = next(call)
    } catch (error) {
      return fail(error)
    }
    return value instanceof Pending ? value.chain(succeed, fail) : succeed(value)
  }
}

export function withBeginRequest(next: CallStep): CallStep {
  return (call) => {
    const { reply } = call
    const before = reply.statusCode
    return after(callMember(call, 'beginRequest'), (verdict) => {
      const passes = verdict === true || (verdict === undefined && !hasSetErrorStatus(reply, before))
      return passes && !call.hasReplied() ? next(call) : verdict
    })
  }
}

export function withController(next: CallStep, { type, controller: binding, app }: Plan): CallStep {
  // A controller of request scope has no instance at the start.
  let isChecked = binding.isSingleton
  function proceed(controller: Instance, call: Invocation): unknown {
    if (!isChecked) refuseUnplanned(type, controller, false)
    isChecked = true
    call.controller = controller
    return next(call)
  }
  return (call) => after(binding.get(call.lifetime ?? app), proceed, call)
}

function callMember({ controller, reply }: Invocation, name: string, ...rest: [Outcome?]): unknown {
  return awaitedUnless(reply, controller[name]!(reply.request, reply, ...rest))
}

function inContext({ context }: Invocation, work: () => unknown): unknown {
  return context === undefined ? work() : context.runInAsyncScope(work)
}

/** A reply has a `then`, but a method that returns it means that it answers for itself. */
export function awaitedUnless(reply: FastifyReply, value: unknown): unknown {
  return value === reply ? value : awaited(value)
}
