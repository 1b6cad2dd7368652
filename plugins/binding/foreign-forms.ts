// A page of any site can make a browser send a form, with the user's credentials and with no preflight.
import type { FastifyInstance, FastifyRequest } from 'fastify'
import { csrfHeaderOf } from '../../lib/contracts/binding.js'
import { appMountOf } from '../../lib/contracts/groups.js'
import { HttpError } from '../../lib/core/http-error.js'
import { senderOf } from '../../lib/http/origins.js'

/** The values of a form's `enctype`. */
const FORM_TYPES = ['application/x-www-form-urlencoded', 'multipart/form-data', 'text/plain']

/** The schemes whose credentials a browser adds by itself. */
const REMEMBERED = /^(?:basic|digest|negotiate|ntlm) /i

/** Whether this is another origin's form with the user's credentials, on a route where nothing else decides about those. */
export function mayBeForged(request: FastifyRequest): boolean {
  if (senderOf(request) === 'own' || !FORM_TYPES.includes(request.mediaType!)) return false
  const { cookie, authorization = '' } = request.headers
  if (!cookie && !REMEMBERED.test(authorization)) return false
  return !request.is404 && request.routeOptions.config.csrf !== false && !isUnderCsrf(request.server)
}

function isUnderCsrf(scope: FastifyInstance): boolean {
  const { mount } = appMountOf(scope)
  return csrfHeaderOf.nearest(scope) !== undefined || (mount !== undefined && isUnderCsrf(mount.scope))
}

export function forgedForm(): HttpError {
  return new HttpError(
    403,
    'The form carries credentials, and comes from a page of another or a hidden origin. ' +
      'To take it, allow that origin in CORS with credentials, or give the route config: { csrf: false }',
  )
}
