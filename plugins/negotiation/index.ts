import type { FastifyInstance, FastifyReply, FastifyRequest, RouteOptions } from 'fastify'
import type { Format, MessageType, WriteHints } from '../../lib/codecs/codec.js'
import { jsonFormat } from '../../lib/codecs/json.js'
import { msgpackFormat } from '../../lib/codecs/msgpack/index.js'
import { isMessageType, protobufFormat, protoJsonFormat } from '../../lib/codecs/protobuf/index.js'
import type { FormatName, FormatRegistry } from '../../lib/codecs/registry.js'
import { xmlFormat } from '../../lib/codecs/xml/index.js'
import { yamlFormat } from '../../lib/codecs/yaml.js'
import { decorateLast } from '../../lib/compat/late-decorators.js'
import { formatsOf } from '../../lib/contracts/binding.js'
import { isolatedFrom } from '../../lib/contracts/isolation.js'
import { mediaConfigOf } from '../../lib/contracts/media.js'
import { definePlugin, type NoOptions } from '../../lib/contracts/plugin.js'
import { kProblemWriter } from '../../lib/contracts/problems.js'
import { dataWriterOf, noteAsked } from '../../lib/contracts/responses.js'
import { IrisError } from '../../lib/core/errors.js'
import { checkOptions, is } from '../../lib/core/options.js'
import binding from '../binding/index.js'
import { accepts, hasBodyType, writeProblem } from './accept.js'
import { callbackOf, jsonpFormat } from './jsonp.js'
import { negotiateRoute, pickersOf } from './produces.js'
import { sendAs } from './send.js'

export type NegotiationOptions = NoOptions

declare module 'fastify' {
  interface FastifyReply {
    /**
     * Sends data in the format that `Accept` prefers, or throws a 406. The formats default to the
     * route's `config.produces`, or else to JSON, XML, YAML, MessagePack and your own codecs.
     *
     * @example
     * return reply.negotiate(movie, ['json', 'xml'])
     */
    negotiate(value: unknown, formats?: readonly FormatName[]): this
    /** The root element is `root`, or the response schema's `xml.name`, or `response`. */
    xml(value: unknown, options?: { root?: string }): this
    /** Sends YAML. */
    yaml(value: unknown): this
    /** Sends MessagePack. */
    msgpack(value: unknown): this
    /** Sends plain data or a message as this type; with `json`, in Protobuf's JSON form. */
    protobuf(type: MessageType, value: unknown, options?: { json?: boolean }): this
    /** Sends markup as it is: escaping what it holds is the caller's job. */
    html(markup: string): this
    /** Sends a script that calls `callback`, by default the query's. With no callback it sends JSON. */
    jsonp(value: unknown, options?: { callback?: string }): this
  }
  interface FastifyRequest {
    /**
     * The offer that `Accept` prefers, or `false`. Each is a format's name, an extension or a media type.
     *
     * @example
     * if (request.accepts('json', 'html') === 'html') return reply.html(page)
     */
    accepts<const Offer extends string>(...offers: Offer[]): Offer | false
    /** The first that the body's `Content-Type` fits, or `false`: a format's name, an extension, or a type such as `image/*`. */
    is<const Kind extends string>(...kinds: Kind[]): Kind | false
    /** Whether `X-Requested-With` is `XMLHttpRequest`. */
    readonly xhr: boolean
  }
}

/** Answers in the format that the client asks for. */
export default definePlugin<NegotiationOptions>(
  'negotiation',
  { once: true, needs: [binding] },
  (app, options) => {
    checkOptions('negotiation', options, {})
    const formats = formatsOf.nearest(app)!
    const pickerFor = pickersOf(formats)

    dataWriterOf.set(app, (route) => {
      const pick = pickerFor(route)
      return (reply, data) => void sendAs(reply, pick(reply), data)
    })
    app.addHook('onRoute', (route) => {
      if (mediaConfigOf(route).produces !== undefined) negotiateRoute(route, pickerFor(route))
    })
    app.decorateReply(kProblemWriter, writeProblem)
    app.decorateReply('negotiate', function (this: FastifyReply, value: unknown, names?: readonly string[]) {
      const pick = pickerFor(this.request.routeOptions as object as RouteOptions, names)
      return sendAs(this, pick(this), value)
    })
    addSenders(app)

    addAccepts(app, formats)
    // @fastify/sensible has this name too.
    function isOfType(this: FastifyRequest, ...kinds: string[]): string | false {
      return hasBodyType(this, formats, kinds)
    }
    decorateLast(app, 'decorateRequest', 'is', isOfType, isolatedFrom.own(app))
    app.decorateRequest('xhr', {
      getter(this: FastifyRequest) {
        noteAsked(this, 'X-Requested-With')
        return String(this.headers['x-requested-with']).toLowerCase() === 'xmlhttprequest'
      },
    })
  },
)

/** @fastify/accepts has `request.accepts` too, but calls it with no arguments, so one method serves both. */
function addAccepts(app: FastifyInstance, formats: FormatRegistry): void {
  function method(this: FastifyRequest, ...offers: string[]): never {
    noteAsked(this, 'Accept')
    if (offers.length > 0) return accepts(this, formats, offers) as never
    let owner = this as { accepts?: () => unknown }
    while (owner.accepts === method) owner = Object.getPrototypeOf(owner) as typeof owner
    return (owner.accepts?.call(this) ?? false) as never
  }
  if (app.hasPlugin('@fastify/accepts')) {
    app.addHook('onRequest', function negotiation(request, _reply, done) {
      request.accepts = method
      done()
    })
    return
  }
  if (isolatedFrom.own(app)) return void app.decorateRequest('accepts', method)
  // Were the name taken sooner, a later @fastify/accepts would throw where nothing can catch it.
  app.addHook('onReady', async () => {
    if (!app.hasPlugin('@fastify/accepts')) return
    const fix = "Register @fastify/accepts above iris, with 'await', and the two share request.accepts."
    throw new IrisError('IRIS_PLUGIN_ORDER', fix)
  })
  decorateLast(app, 'decorateRequest', 'accepts', method)
}

function addSenders(app: FastifyInstance): void {
  const send = (reply: FastifyReply, format: Format, value: unknown, hints?: WriteHints): FastifyReply =>
    sendAs(reply, { value: format, mediaType: format.mediaTypes[0]! }, value, hints)

  for (const format of [yamlFormat, msgpackFormat]) {
    app.decorateReply(format.name, function (this: FastifyReply, value: unknown) {
      return send(this, format, value)
    })
  }
  app.decorateReply('xml', function (this: FastifyReply, value: unknown, options: { root?: string } = {}) {
    checkOptions('reply.xml', options, { root: is.string })
    return send(this, xmlFormat, value, options)
  })
  app.decorateReply(
    'protobuf',
    function (this: FastifyReply, type: MessageType, value: unknown, options = {}) {
      checkOptions('reply.protobuf', { ...options, type }, { json: is.boolean, type: isMessageType }, [
        'type',
      ])
      return send(this, options.json ? protoJsonFormat : protobufFormat, value, { message: type })
    },
  )
  // @fastify/vite has this name too.
  function sendHtml(this: FastifyReply, markup: string): FastifyReply {
    return this.type('text/html; charset=utf-8').send(markup)
  }
  decorateLast(app, 'decorateReply', 'html', sendHtml, isolatedFrom.own(app))
  app.decorateReply('jsonp', function (this: FastifyReply, value: unknown, options = {}) {
    checkOptions('reply.jsonp', options, { callback: is.anything })
    const callback = options.callback ?? callbackOf(this.request)
    const format = callback === undefined ? jsonFormat : jsonpFormat(callback)
    return send(this.header('x-content-type-options', 'nosniff'), format, value)
  })
}
