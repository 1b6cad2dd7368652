// A socket's plugin deals with how its method ends. Interceptors and `endRequest` must still learn of that.
import type { FastifyReply } from 'fastify'
import { refusalIn } from '../results/send.js'
import type { Channel } from './handler.js'

const reported = new WeakMap<FastifyReply, unknown>()

/** Makes a channel end as its method did. */
export function observed(channel: Channel): Channel {
  return async (reply, args, method) => {
    let ending: { result?: unknown } | { error: unknown } = {}
    const watched = async (all: unknown[]): Promise<unknown> => {
      try {
        const result = await method(all)
        ending = { result }
        return result
      } catch (error) {
        ending = { error }
        throw error
      }
    }
    await channel(reply, args, watched)
    if (!('error' in ending)) return ending.result
    reported.set(reply, ending.error)
    throw ending.error
  }
}

/** Whether the channel has dealt with this error already. */
export function isReported(reply: FastifyReply, error: unknown): boolean {
  return reported.has(reply) && reported.get(reply) === error
}

/** The status of a channel that has opened: 101, or that of the refusal which its method returned. */
export function statusOfChannel(result: unknown): number {
  return refusalIn(result)?.statusCode ?? 101
}
