import type { FastifyReply, RouteOptions } from 'fastify'
import type { Format } from '../../lib/codecs/codec.js'
import { protobufFormat } from '../../lib/codecs/protobuf/index.js'
import type { FormatRegistry } from '../../lib/codecs/registry.js'
import { isFormatList, mediaConfigOf } from '../../lib/contracts/media.js'
import { kOrigin, nameOfRoute } from '../../lib/contracts/routes.js'
import { toError } from '../../lib/core/errors.js'
import { toList } from '../../lib/core/helpers.js'
import { HttpError } from '../../lib/core/http-error.js'
import { checkOptions, refuseOption } from '../../lib/core/options.js'
import packages from '../../lib/core/packages.cjs'
import { addVary } from '../../lib/http/headers.js'
import { addRouteHooks } from '../../lib/http/hooks.js'
import { hasOwnFormat, JSON_TYPE } from '../../lib/results/json.js'
import { choose, type Offer } from './accept.js'
import type { Sender } from './sender.js'

type Route = Pick<RouteOptions, 'config' | 'method' | 'url'>

/** Formats that can carry only some values are offered only by name. */
const NOT_BY_DEFAULT = ['protobuf', 'text', 'bytes']

/** Real clients send few different `Accept` headers. */
const MEMO = { max: 64 }

/** A fixed list of formats, which caches its choice for each `Accept`. */
class Offers {
  readonly #chosen = new (packages.lruCache().LRUCache)<string, Offer<Format>>(MEMO)

  constructor(private readonly formats: readonly Format[]) {}

  /** Throws a 406 if the client accepts none of the formats. */
  pick(accept = ''): Offer<Format> {
    const known = this.#chosen.get(accept)
    if (known !== undefined) return known
    const offer = choose(accept, this.formats, ({ mediaTypes }) => mediaTypes)
    if (offer === undefined) {
      const available = this.formats.map(({ mediaTypes }) => mediaTypes[0]).join(', ')
      throw new HttpError(406, `The response can be one of: ${available}`)
    }
    this.#chosen.set(accept, offer)
    return offer
  }
}

/** Turns lists of format names into offers, once each. */
export class OfferLists {
  readonly #lists = new Map<string, Offers>()

  constructor(private readonly formats: FormatRegistry) {}

  /** `names` stands in for the route's own `produces`. */
  for(route: Route, names: readonly string[] | undefined = mediaConfigOf(route).produces): Offers {
    const hasMessage = mediaConfigOf(route).protobuf?.response !== undefined
    const key = `${hasMessage} ${JSON.stringify(names)}`
    if (!this.#lists.has(key)) this.#lists.set(key, new Offers(this.#formatsFor(route, names, hasMessage)))
    return this.#lists.get(key)!
  }

  #formatsFor(route: Route, names: readonly string[] | undefined, hasMessage: boolean): Format[] {
    if (names === undefined) {
      return this.formats.writable.filter(
        (format) => !NOT_BY_DEFAULT.includes(format.name) || (hasMessage && format === protobufFormat),
      )
    }
    const owner = nameOfRoute(route)
    checkOptions(owner, { produces: names }, { produces: isFormatList })
    if (names.includes('protobuf') && !hasMessage) {
      refuseOption(
        owner,
        "to send 'protobuf', add protobuf: { response: TheMessageType } to the route's config.",
      )
    }
    return names.map((name) => this.formats.named(name, 'writable', `The list of formats of ${owner}`))
  }
}

export function pick(reply: FastifyReply, offers: Offers): Offer<Format> {
  addVary(reply, 'Accept')
  return offers.pick(reply.request.headers.accept)
}

/** Adds the hooks that negotiate the format of a route with `config.produces`. */
export function negotiateRoute(route: RouteOptions, offers: Offers, sender: Sender): void {
  // A request that may change something gets its 406 before the handler runs.
  if (toList<string>(route.method).some((method) => method !== 'GET' && method !== 'HEAD')) {
    addRouteHooks(route, 'onRequest', 'last', (_request, reply, done) =>
      done(attempt(() => pick(reply, offers))),
    )
  }
  // A controller's results come through `dataWriterOf`.
  if (kOrigin in route.config!) return
  addRouteHooks(route, 'preSerialization', 'last', (_request, reply, payload, done) => {
    const isNegotiable =
      !hasOwnFormat(reply) && reply.statusCode < 400 && reply.getHeader('content-type') === JSON_TYPE
    const error = isNegotiable ? attempt(() => sender.prepare(reply, pick(reply, offers))) : undefined
    if (error === undefined) done(null, payload)
    else done(error)
  })
}

function attempt(action: () => unknown): Error | undefined {
  try {
    action()
    return undefined
  } catch (error) {
    return toError(error)
  }
}
