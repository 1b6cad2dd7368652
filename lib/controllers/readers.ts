import { segmentsOf } from '../http/url.js'
import type { Injector } from '../injection/injector.js'
import { RequestLifetime } from '../injection/lifetimes.js'
import type { SchemaCompiler } from '../schemas/compiler.js'
import { awaitedUnless, type Reader } from './handler.js'
import type { RequestParts } from './request-parts.js'
import type { Source } from './sources.js'

/** A reader for each source. What they want validated is added to `parts`. */
export function readersFor(
  sources: readonly Source[],
  parts: RequestParts,
  { injector, compiler, place }: { injector: Injector; compiler: SchemaCompiler; place: string },
): Reader[] {
  const partReaders = sources.map((source) => {
    if (source.kind === 'input') return parts.addInput(source.schema, compiler)
    return source.kind === 'part' ? parts.add(source) : undefined
  })

  return sources.map((source, index): Reader => {
    switch (source.kind) {
      case 'part':
      case 'input':
        return partReaders[index]!()
      case 'param':
        return source.isList ? segmentsReader(source.text) : paramReader(source.text)
      case 'request':
        return { read: (reply) => reply.request }
      case 'reply':
        return { read: (reply) => reply, givesReply: true }
      case 'channel':
        // A connection exists only after the upgrade, so the route's `Channel` fills this argument in.
        return { read: () => undefined }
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
    }
  })
}

function segmentsReader(name: string): Reader {
  return {
    read({ request }) {
      const value = (request.params as Record<string, unknown>)[name]
      // A schema of the parameters may have made the list already.
      return typeof value === 'string' ? segmentsOf(value, request.url) : value
    },
  }
}

const paramReaders = new Map<string, Reader>()

function paramReader(name: string): Reader {
  if (!paramReaders.has(name)) {
    paramReaders.set(name, { read: ({ request }) => (request.params as Record<string, unknown>)[name] })
  }
  return paramReaders.get(name)!
}
