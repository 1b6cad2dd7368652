import type { FastifyRequest, onResponseHookHandler, preParsingHookHandler, RouteOptions } from 'fastify'
import { Readable } from 'node:stream'
import { multipartFormat } from '../../lib/codecs/form.js'
import type { FormatRegistry } from '../../lib/codecs/registry.js'
import { hasBody, hasUnknownLength, noteIfEmpty } from '../../lib/compat/bodies.js'
import { addRouteConfig } from '../../lib/contracts/routes.js'
import { addRouteHooks } from '../../lib/http/hooks.js'
import { corsAllowsCredentials } from '../../lib/http/origins.js'
import { kBodyPlan, type BodyPlan } from './body-plan.js'
import { forgedForm, mayBeForged } from './foreign-forms.js'
import { leavesBodiesUnread } from './parser.js'
import { Spool } from './spool.js'

/** Gives a route that may have a body its plan, and the hooks that this needs. */
export function addBodyPlan(route: RouteOptions, plan: BodyPlan, formats: FormatRegistry): void {
  addRouteConfig(route, { [kBodyPlan]: plan })
  addRouteHooks(route, 'preParsing', 'first', bodyCheck(plan, formats))
  if (plan.spools) addRouteHooks(route, 'onResponse', 'last', removeTemporaryFiles)
}

/**
 * Refuses a forged form, and a type that the route does not list. It is a hook, so that it also holds for a body that
 * another parser reads. A streamed body whose type would be refused passes if it proves to be empty. No other body is
 * waited for, since a handler may answer before the client sends.
 */
function bodyCheck(plan: BodyPlan, formats: FormatRegistry): preParsingHookHandler {
  function wouldRefuse({ mediaType = '', headers, raw, server }: FastifyRequest): boolean {
    if (mediaType === '')
      return plan.asksForType || (raw.httpVersionMajor === 1 && !leavesBodiesUnread(server))
    const format = formats.forMediaType(mediaType)
    if (format === multipartFormat && !/boundary/i.test(headers['content-type']!)) return true
    return format !== undefined && plan.refusalOf(mediaType, format) !== undefined
  }

  function refusalOf({ mediaType = '', raw }: FastifyRequest): Error | null {
    // Over HTTP/2, Fastify would take content with no type and no length for none.
    const isUnseen = mediaType === '' && raw.httpVersionMajor === 2 && hasUnknownLength(raw)
    const isJudged = plan.listsFormats || (isUnseen && plan.asksForType)
    return (isJudged && hasBody(raw) && plan.refusalOf(mediaType, formats.forMediaType(mediaType))) || null
  }

  return function checkBody(request, reply, stream, done) {
    if (mayBeForged(request) && !corsAllowsCredentials(reply) && !leavesBodiesUnread(request.server))
      return done(forgedForm())
    const { raw } = request
    if (!hasUnknownLength(raw) || !wouldRefuse(request)) return done(refusalOf(request), stream)
    // The wait may have used up the `end` event of an empty request, which the next reader needs.
    const empty = (): Readable => Readable.from([], { objectMode: false })
    noteIfEmpty(raw).then(() => done(refusalOf(request), hasBody(raw) ? stream : empty()), done)
  }
}

const removeTemporaryFiles: onResponseHookHandler = (request, _reply, done) => {
  Spool.release(request)
  done()
}
