import type { FastifyReply } from 'fastify'
import { segmentsOf } from '../http/url.js'
import type { Injector } from '../injection/injector.js'
import { RequestLifetime } from '../injection/lifetimes.js'
import type { Source } from './sources.js'
import { awaitedUnless, type Reader } from './steps.js'

/** The reader of a source that has no schema. */
export function readerFor(source: Source, injector: Injector, place: string): Reader {
  switch (source.kind) {
    case 'param': {
      const { text: name, isList } = source
      return { read: isList ? (reply) => segmentsIn(reply, name) : (reply) => paramOf(reply, name) }
    }
    case 'request':
      return { read: (reply) => reply.request }
    case 'reply':
      return { read: (reply) => reply, givesReply: true }
    case 'custom': {
      const { read } = source
      return {
        read: (reply) => awaitedUnless(reply, read(reply.request, reply)),
        mayWait: true,
        givesReply: true,
      }
    }
    case 'inject': {
      const { get, isSingleton, holdsReply } = injector.plan(source.key, [{ name: place }])
      const app = injector.lifetime
      if (isSingleton) return { read: () => get(app) }
      return { read: (reply) => get(RequestLifetime.of(reply, app)), mayWait: true, givesReply: holdsReply }
    }
    default:
      // A connection exists only after the upgrade, so the route's `Channel` fills this argument in.
      return { read: () => undefined }
  }
}

function paramOf(reply: FastifyReply, name: string): unknown {
  return (reply.request.params as Record<string, unknown>)[name]
}

function segmentsIn(reply: FastifyReply, name: string): unknown {
  const value = paramOf(reply, name)
  // A schema of the parameters may have made the list already.
  return typeof value === 'string' ? segmentsOf(value, reply.request.url) : value
}
