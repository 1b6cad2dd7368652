import type { FastifyReply, RouteOptions } from 'fastify'
import type { Format } from '../../lib/codecs/codec.js'
import type { FormatRegistry } from '../../lib/codecs/registry.js'
import { isFormatList, mediaConfigOf } from '../../lib/contracts/media.js'
import { kOrigin, nameOfRoute } from '../../lib/contracts/routes.js'
import { toList } from '../../lib/core/helpers.js'
import { HttpError } from '../../lib/core/http-error.js'
import { checkOptions, refuseOption } from '../../lib/core/options.js'
import packages from '../../lib/core/packages.cjs'
import { addVary } from '../../lib/http/headers.js'
import { addRouteHooks } from '../../lib/http/hooks.js'
import { hasOwnFormat, JSON_TYPE } from '../../lib/results/json.js'
import { choose, type Offer } from './accept.js'
import { useFormat } from './send.js'

type Route = Pick<RouteOptions, 'config' | 'method' | 'url'>

/** Picks the format of a reply by `Accept`. It throws a 406 if the client accepts none. */
type Picker = (reply: FastifyReply) => Offer<Format>

/** Real clients send few different `Accept` headers. */
const MEMO = { max: 64 }

function pickerOf(formats: readonly Format[]): Picker {
  const chosen = new (packages.lruCache().LRUCache)<string, Offer<Format>>(MEMO)
  return (reply) => {
    addVary(reply, 'Accept')
    const { accept = '' } = reply.request.headers
    const known = chosen.get(accept)
    if (known !== undefined) return known
    const offer = choose(accept, formats, ({ mediaTypes }) => mediaTypes)
    if (offer === undefined) {
      const available = formats.map(({ mediaTypes }) => mediaTypes[0]).join(', ')
      throw new HttpError(406, `The response can be one of: ${available}`)
    }
    chosen.set(accept, offer)
    return offer
  }
}

/** Gives the picker for a list of names, by default the route's `produces`. Equal lists share one. */
export function pickersOf(registry: FormatRegistry): (route: Route, names?: readonly string[]) => Picker {
  const pickers = new Map<string, Picker>()
  return (route, names = mediaConfigOf(route).produces) => {
    const hasMessage = mediaConfigOf(route).protobuf?.response !== undefined
    const key = `${hasMessage} ${JSON.stringify(names)}`
    if (pickers.has(key)) return pickers.get(key)!

    const owner = nameOfRoute(route)
    checkOptions(owner, { produces: names }, { produces: isFormatList })
    if (names?.includes('protobuf') && !hasMessage)
      refuseOption(
        owner,
        "to send 'protobuf', add protobuf: { response: TheMessageType } to the route's config.",
      )
    // Formats that can carry only some values are offered only by name.
    const formats =
      names?.map((name) => registry.named(name, 'writable', `The list of formats of ${owner}`)) ??
      registry.writable.filter(({ name }) =>
        name === 'protobuf' ? hasMessage : name !== 'text' && name !== 'bytes',
      )
    pickers.set(key, pickerOf(formats))
    return pickers.get(key)!
  }
}

/** Adds the hooks that negotiate the format of a route with `config.produces`. */
export function negotiateRoute(route: RouteOptions, pick: Picker): void {
  // A request that may change something gets its 406 before the handler runs.
  if (toList<string>(route.method).some((method) => method !== 'GET' && method !== 'HEAD')) {
    addRouteHooks(route, 'onRequest', 'last', (_request, reply, done) => {
      pick(reply)
      done()
    })
  }
  // A controller's results come through `dataWriterOf`.
  if (kOrigin in route.config!) return
  addRouteHooks(route, 'preSerialization', 'last', (_request, reply, payload, done) => {
    if (!hasOwnFormat(reply) && reply.statusCode < 400 && reply.getHeader('content-type') === JSON_TYPE)
      useFormat(reply, pick(reply))
    done(null, payload)
  })
}
