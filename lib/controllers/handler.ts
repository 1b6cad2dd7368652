import type { FastifyReply, FastifyRequest } from 'fastify'
import { isThenable } from '../http/hooks.js'
import type { Binding } from '../injection/bindings.js'
import { RequestLifetime, type AppLifetime } from '../injection/lifetimes.js'
import { after, awaited, lastly, Pending, readAll } from '../injection/pending.js'
import { sendFailure } from '../results/send.js'
import { watchReply } from '../results/watch.js'

export type Handler = (request: FastifyRequest, reply: FastifyReply) => void

export type Instance = Record<string | symbol, (...args: unknown[]) => unknown>

/** Gives one argument. */
export interface Reader {
  read: (reply: FastifyReply) => unknown
  /** Whether the value may be `Pending`, or belong to the request's lifetime. */
  mayWait?: boolean
  /** Whether user code gets hold of the reply through it. */
  givesReply?: boolean
}

/** All that start-up has found out about calling one method. */
export interface Call {
  controller: Binding
  app: AppLifetime
  member: string | symbol
  readers: readonly Reader[]
  hasBegin: boolean
  hasEnd: boolean
  /** The status of a success. */
  status: number
  /** Sends what the method returned. It never throws. */
  answer: (reply: FastifyReply, result: unknown) => void
  /** Stands between the reading of the arguments and the method, and answers the request itself. */
  around?: (reply: FastifyReply, args: unknown[], method: (args: unknown[]) => unknown) => Promise<void>
}

/** The cheapest handler that does all that this call needs. */
export function handlerFor(call: Call): Handler {
  const { controller, readers, hasBegin, hasEnd, status } = call
  const isPlain =
    controller.isSingleton && !hasBegin && !hasEnd && !readers.some((each) => each.mayWait || each.givesReply)
  const handler = isPlain && call.around === undefined ? plainHandler(call) : fullHandler(call)
  return status === 200 ? handler : (request, reply) => handler(request, reply.code(status))
}

/** A singleton's method, with arguments that are there already. */
function plainHandler({ controller, app, member, readers, answer }: Call): Handler {
  const invoke = invoker(
    () => controller.get(app) as Instance,
    member,
    readers.map(({ read }) => read),
  )
  return (_request, reply) => {
    let result: unknown
    try {
      result = invoke(reply)
    } catch (error) {
      return sendFailure(reply, error)
    }
    if (!isThenable(result)) return answer(reply, result)
    result.then(
      (value) => answer(reply, value),
      (error) => sendFailure(reply, error),
    )
  }
}

function invoker(
  instance: () => Instance,
  member: string | symbol,
  reads: readonly Reader['read'][],
): Reader['read'] {
  const [first, second] = reads
  if (first === undefined) return () => instance()[member]!()
  if (second === undefined) return (reply) => instance()[member]!(first(reply))
  if (reads.length === 2) return (reply) => instance()[member]!(first(reply), second(reply))
  return (reply) => instance()[member]!(...reads.map((read) => read(reply)))
}

const never = (): boolean => false

/** A reply has a `then`, but a method that returns it means that it answers for itself. */
export function awaitedUnless(reply: FastifyReply, value: unknown): unknown {
  return value === reply ? value : awaited(value)
}

/** Anything else. It still makes no promise unless user code returns one. */
function fullHandler({ controller, app, member, readers, hasBegin, hasEnd, answer, around }: Call): Handler {
  const reads = readers.map(({ read }) => read)
  const usesLifetime = !controller.isSingleton || readers.some(({ mayWait }) => mayWait)
  const mayReply =
    around !== undefined ||
    hasBegin ||
    hasEnd ||
    controller.holdsReply ||
    readers.some(({ givesReply }) => givesReply)

  function run(instance: Instance, reply: FastifyReply, hasReplied: () => boolean): unknown {
    const invoke = (): unknown =>
      after(readAll(reads, reply), (args: unknown[]) =>
        hasReplied()
          ? undefined
          : awaitedUnless(
              reply,
              around === undefined
                ? instance[member]!(...args)
                : around(reply, args, (all) => instance[member]!(...all)),
            ),
      )
    const lifecycle = (name: string): unknown => awaitedUnless(reply, instance[name]!(reply.request, reply))
    const proceed = hasEnd ? (): unknown => lastly(invoke, () => lifecycle('endRequest')) : invoke
    if (!hasBegin) return proceed()
    return after(lifecycle('beginRequest'), (verdict) =>
      hasReplied() || (verdict !== undefined && verdict !== true) ? verdict : proceed(),
    )
  }

  return (_request, reply) => {
    const lifetime = usesLifetime ? RequestLifetime.of(reply, app) : undefined
    // The client left while a hook held the request, and what that hook prepared is disposed.
    if (lifetime?.hasEnded) return void reply.hijack()
    const hasReplied = mayReply ? watchReply(reply) : never
    const finish = (result: unknown): void => {
      if (!hasReplied()) answer(reply, result)
    }
    const fail = (error: unknown): void => {
      if (hasReplied() && !reply.raw.headersSent)
        reply.log.error({ err: error }, 'The method failed after it had replied')
      else sendFailure(reply, error)
    }
    let outcome: unknown
    try {
      outcome = after(controller.get(lifetime ?? app), (instance: Instance) =>
        run(instance, reply, hasReplied),
      )
    } catch (error) {
      return fail(error)
    }
    if (!(outcome instanceof Pending)) return finish(outcome)
    const sent = outcome.boxed.then(([result]) => finish(result), fail)
    lifetime?.holdUntil(sent)
  }
}
