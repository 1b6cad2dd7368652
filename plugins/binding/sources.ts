import type { FastifyRequest } from 'fastify'
import { ObjectCounter } from '../../lib/codecs/codec.js'
import { boundOf, parsedBodyOf } from '../../lib/contracts/binding.js'
import { recordOf } from '../../lib/contracts/routes.js'
import { memoized } from '../../lib/core/helpers.js'
import { HttpError, ValidationError, type Issue, type Location } from '../../lib/core/http-error.js'
import packages from '../../lib/core/packages.cjs'
import { LOCATIONS, type RequestPart } from '../../lib/http/route-schemas.js'
import { segmentsOf } from '../../lib/http/url.js'
import { restNameOf } from '../../lib/paths/template.js'
import { PendingValidation, ValidationFailure, type Binder } from '../../lib/schemas/bind/binder.js'
import { Outline } from '../../lib/schemas/outline.js'
import { isFields, type ValueMode } from '../../lib/schemas/values.js'
import { unpacked } from './packed-fields.js'

/** A file that is too large is 413, however it is found out. */
export function refusalError(location: Location, issues: readonly Issue[]): HttpError {
  const error = new ValidationError(location, issues)
  const isTooLarge = issues.some(({ keyword }) => keyword === 'maxSize')
  return isTooLarge ? new HttpError(413, error.message, { problem: error.problem }) : error
}

/** Gives the value, or a `PendingValidation` that rejects where this would throw. */
function orThrow(outcome: unknown, location: Location): unknown {
  return outcome instanceof PendingValidation
    ? new PendingValidation(outcome.outcome.then((settled) => valueOrThrow(settled, location)))
    : valueOrThrow(outcome, location)
}

function valueOrThrow(outcome: unknown, location: Location): unknown {
  if (outcome instanceof ValidationFailure) throw refusalError(location, outcome.issues)
  return outcome
}

/** For a body that another parser has read, only its media type tells whether its values are all text. */
export function foreignDialect(request: FastifyRequest): ValueMode {
  const { mediaType } = request
  return mediaType === 'application/x-www-form-urlencoded' || mediaType === 'multipart/form-data'
    ? 'form'
    : 'typed'
}

/** Binds a body for a reader, which can wait for an async rule. */
export function bindBody(request: FastifyRequest, binder: Binder, body: unknown, mode: ValueMode): unknown {
  return orThrow(bodyOutcome(request, binder, body, mode, true), 'body')
}

/** The route's limit bounds the objects that binding makes of a body. */
function bodyOutcome(
  request: FastifyRequest,
  binder: Binder,
  body: unknown,
  mode: ValueMode,
  mayWait: boolean,
): unknown {
  const budget = (): ObjectCounter => new ObjectCounter(binder.maxObjects(request.routeOptions.bodyLimit))
  return binder.bind(
    mode === 'form' ? unpacked(body, request, binder, 'body') : body,
    mode,
    mayWait,
    budget,
    request.method === 'PATCH',
  )
}

/** One part of a request. */
export interface PartAccess {
  /** What the request holds, before any schema has changed it. */
  raw: (request: FastifyRequest) => unknown
  /** Gives what `Binder.bind` does. */
  bind: (raw: never, request: FastifyRequest, binder: Binder, mayWait: boolean) => unknown
  /** Puts the value where handlers find it. */
  store: (request: FastifyRequest, value: unknown) => void
}

type Fields = Record<string, unknown>

export const SOURCES: Record<RequestPart, PartAccess> = {
  params: {
    raw: (request) => boundOf(request).rawParams ?? request.params,
    bind(params: Fields, request, binder, mayWait) {
      const fields = unpacked(declaredOf(params, binder, binder.keys()), request, binder, 'path')
      return binder.bind(withSegments(fields, params, request, binder), 'text', mayWait)
    },
    store(request, value) {
      const params = (boundOf(request).rawParams ??= request.params) as object
      request.params = isFields(value) ? { ...params, ...value } : value
    },
  },
  body: {
    raw: (request) => request.body,
    bind(body, request, binder, mayWait) {
      const mode = parsedBodyOf(request)?.decoded.mode
      if (mode === undefined) boundOf(request).given = { body: request.body }
      const formatError = mode === 'text' ? boundOf(request).formatError : undefined
      if (formatError !== undefined) throw formatError
      return bodyOutcome(request, binder, body, mode ?? foreignDialect(request), mayWait)
    },
    store: (request, value) => (request.body = value),
  },
  querystring: {
    raw: (request) => boundOf(request).rawQuery ?? request.query,
    bind: (query, request, binder, mayWait) =>
      binder.bind(unpacked(query, request, binder, 'query'), 'form', mayWait),
    store(request, value) {
      boundOf(request).rawQuery ??= request.query
      request.query = value
    },
  },
  headers: {
    raw: (request) => request.headers,
    bind(headers, request, binder, mayWait) {
      const declared = declaredOf(headers, binder, binder.lowerCaseKeys())
      return binder.bind(unpacked(declared, request, binder, 'header'), 'text', mayWait)
    },
    store: (request, value) => (boundOf(request).headers = value),
  },
  cookies: {
    raw: (request) =>
      (request as { cookies?: unknown }).cookies ?? packages.cookie().parse(request.headers.cookie ?? ''),
    bind: (cookies, request, binder, mayWait) =>
      binder.bind(unpacked(cookies, request, binder, 'cookie'), 'text', mayWait),
    store: (request, value) => (boundOf(request).cookies = value),
  },
}

function readerOf(
  part: RequestPart,
): (request: FastifyRequest, binder: Binder, mayWait?: boolean) => unknown {
  const { raw, bind } = SOURCES[part]
  return (request, binder, mayWait = false) =>
    orThrow(bind(raw(request) as never, request, binder, mayWait), LOCATIONS[part])
}

export const readParams = readerOf('params')
export const readQuery = readerOf('querystring')
export const readHeaders = readerOf('headers')
export const readCookies = readerOf('cookies')

/** A schema describes some headers or parameters, and the others are no mistake of the client's. */
function declaredOf(all: Record<string, unknown>, binder: Binder, names: readonly string[]): unknown {
  const picked: Record<string, unknown> = binder.takesOthers() ? { ...all } : {}
  binder.keys().forEach((key, index) => {
    const name = names[index]!
    if (!Object.hasOwn(all, name)) return
    if (name !== key && name in picked) picked[name] = undefined
    picked[key] = all[name]
  })
  return picked
}

/** Binds one part of a request, and stores the value. It gives a promise only while an async rule runs. */
export type BindPart = (request: FastifyRequest) => Promise<void> | undefined

export function partBinder(part: RequestPart, binder: Binder): BindPart {
  const { raw, bind, store } = SOURCES[part]
  const location = LOCATIONS[part]
  return (request) => {
    const outcome = bind(raw(request) as never, request, binder, true)
    if (outcome instanceof PendingValidation)
      return outcome.outcome.then((settled) => store(request, valueOrThrow(settled, location)))
    store(request, valueOrThrow(outcome, location))
    return undefined
  }
}

/** For each binder, the keys that take a list and no single value. */
const listKeysOf = memoized((binder: Binder): string[] => {
  const outline = Outline.of(binder.shape)
  const isList = (field: Outline): boolean => field.isList() && !field.has('string') && !field.has('any')
  return binder.keys().filter((key) => isList(outline.field(key)))
})

/** `fields`, with the rest of the path as its segments if the schema wants a list there. `params` has its text. */
function withSegments(
  fields: unknown,
  params: Record<string, unknown>,
  request: FastifyRequest,
  binder: Binder,
): unknown {
  const keys = listKeysOf(binder)
  if (keys.length === 0) return fields
  const name = restNameOf(recordOf(request)?.segments ?? []) ?? '*'
  const text = params[name]
  if (!keys.includes(name) || typeof text !== 'string') return fields
  return { ...(fields as object), [name]: segmentsOf(text, request.url) }
}
