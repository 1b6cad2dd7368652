import { segmentsOf } from '../http/url.js'
import type { Injector } from '../injection/injector.js'
import { RequestLifetime } from '../injection/lifetimes.js'
import type { Source } from './sources.js'
import { awaitedUnless, type Reader } from './steps.js'

/** The reader of a source that has no schema. */
export function readerFor(source: Source, injector: Injector, place: string): Reader {
  switch (source.kind) {
    case 'param':
      return source.isList ? segmentsReader(source.text) : paramReader(source.text)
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

/** All routes share the reader of a name, which then stays in the processor's cache. */
const paramReaders = new Map<string, Reader>()

function paramReader(name: string): Reader {
  if (!paramReaders.has(name))
    paramReaders.set(name, { read: ({ request }) => (request.params as Record<string, unknown>)[name] })
  return paramReaders.get(name)!
}

function segmentsReader(name: string): Reader {
  return {
    read(reply) {
      const value = paramReader(name).read(reply)
      // A schema of the parameters may have made the list already.
      return typeof value === 'string' ? segmentsOf(value, reply.request.url) : value
    },
  }
}
