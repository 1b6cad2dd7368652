// What is decided before a body is read. These are hooks, so that they also hold for a body that another parser reads.
import type { FastifyRequest, preParsingHookHandler } from 'fastify'
import { Readable } from 'node:stream'
import { multipartFormat } from '../../lib/codecs/form.js'
import type { FormatRegistry } from '../../lib/codecs/registry.js'
import { hasBody, hasUnknownLength, noteIfEmpty } from '../../lib/compat/bodies.js'
import { corsAllowsCredentials } from '../../lib/http/origins.js'
import { planOf, type BodyPlan } from './body-plan.js'
import { forgedForm, mayBeForged } from './foreign-forms.js'
import { leavesBodiesUnread } from './parser.js'

/**
 * The hook of every route that may have a body. It refuses a forged form, and lets a streamed body pass if that proves
 * to be empty, where its type would have it refused. It waits for no other body, since a handler may answer before the
 * client sends.
 */
export function bodyCheck(formats: FormatRegistry): preParsingHookHandler {
  function wouldRefuse({ mediaType = '', headers, raw, server }: FastifyRequest, plan: BodyPlan): boolean {
    if (mediaType === '')
      return plan.asksForType || (raw.httpVersionMajor === 1 && !leavesBodiesUnread(server))
    const format = formats.forMediaType(mediaType)
    if (format === multipartFormat && !/boundary/i.test(headers['content-type']!)) return true
    return format !== undefined && plan.refusalOf(mediaType, format) !== undefined
  }
  return function checkBody(request, reply, stream, done) {
    if (mayBeForged(request) && !corsAllowsCredentials(reply) && !leavesBodiesUnread(request.server))
      return done(forgedForm())
    const { raw } = request
    const plan = hasUnknownLength(raw) ? planOf(request) : undefined
    if (plan === undefined || !wouldRefuse(request, plan)) return done(null, stream)
    noteIfEmpty(raw).then(() => {
      // The wait may have used up the request's `end` event, which the next reader needs.
      if (!hasBody(raw)) return done(null, Readable.from([], { objectMode: false }))
      // Over HTTP/2, Fastify would take content with no type and no length for none.
      const isUnseen = raw.httpVersionMajor === 2 && !request.mediaType
      done((isUnseen && plan.refusalOf('', undefined)) || null, stream)
    }, done)
  }
}

/** The hook of a route that lists its formats. */
export function formatCheck(plan: BodyPlan, formats: FormatRegistry): preParsingHookHandler {
  return function checkFormat({ mediaType = '', raw }, _reply, stream, done) {
    done((hasBody(raw) && plan.refusalOf(mediaType, formats.forMediaType(mediaType))) || null, stream)
  }
}
