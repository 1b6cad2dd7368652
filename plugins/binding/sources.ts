// Where each part of a request is found, how its text is made ready for a schema, and where the bound value goes.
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
import type { Outline } from '../../lib/schemas/outline.js'
import { isFields, type ValueMode } from '../../lib/schemas/values.js'
import { unpackerFor } from './packed-fields.js'

type Fields = Record<string, unknown>

/** Gives what `Binder.bind` does. */
type Read = (raw: unknown, request: FastifyRequest, mayWait: boolean) => unknown

interface Source {
  /** What the request holds, before any schema has changed it. */
  raw: (request: FastifyRequest) => unknown
  readerFor: (binder: Binder) => Read
  /** Puts the value where handlers find it. */
  store: (request: FastifyRequest, value: unknown) => void
}

export const SOURCES: Record<RequestPart, Source> = {
  params: {
    raw: (request) => boundOf(request).rawParams ?? request.params,
    readerFor: memoized(paramsReader),
    store(request, value) {
      const params = (boundOf(request).rawParams ??= request.params) as object
      request.params = isFields(value) ? { ...params, ...value } : value
    },
  },
  body: {
    raw: (request) => request.body,
    readerFor: (binder) => (body, request) => {
      const mode = parsedBodyOf(request)?.decoded.mode
      if (mode === undefined) boundOf(request).given = { body: request.body }
      const formatError = mode === 'text' ? boundOf(request).formatError : undefined
      if (formatError !== undefined) throw formatError
      return bindBody(request, binder, body, mode ?? foreignModeOf(request))
    },
    store: (request, value) => (request.body = value),
  },
  querystring: {
    raw: (request) => boundOf(request).rawQuery ?? request.query,
    readerFor: memoized((binder) => textReader(binder, 'query')),
    store(request, value) {
      boundOf(request).rawQuery ??= request.query
      request.query = value
    },
  },
  headers: {
    raw: (request) => request.headers,
    readerFor: memoized((binder) => {
      const pick = declaredIn(binder.outline, (key) => key.toLowerCase())
      const read = textReader(binder, 'header')
      return (headers, request, mayWait) => read(pick(headers as Fields), request, mayWait)
    }),
    store: (request, value) => (boundOf(request).headers = value),
  },
  cookies: {
    raw: (request) =>
      (request as { cookies?: unknown }).cookies ?? packages.cookie().parse(request.headers.cookie ?? ''),
    readerFor: memoized((binder) => textReader(binder, 'cookie')),
    store: (request, value) => (boundOf(request).cookies = value),
  },
}

function textReader(binder: Binder, location: Location): Read {
  const unpack = unpackerFor(binder, location)
  const mode = location === 'query' ? 'form' : 'text'
  return (fields, request, mayWait) => binder.bind(unpack(fields, request), mode, mayWait)
}

/** The rest of a path is given as its segments, if the schema wants a list there and no single value. */
function paramsReader(binder: Binder): Read {
  const { outline } = binder
  const pick = declaredIn(outline, (key) => key)
  const unpack = unpackerFor(binder, 'path')
  const isList = (field: Outline): boolean => field.isList() && !field.has('string') && !field.has('any')
  const lists = [...outline.spellings].filter((key) => isList(outline.field(key)))
  return (params, request, mayWait) => {
    const fields = unpack(pick(params as Fields), request) as Fields
    const rest = lists.length === 0 ? '' : (restNameOf(recordOf(request)?.segments ?? []) ?? '*')
    const text = lists.includes(rest) && (params as Fields)[rest]
    if (typeof text === 'string') fields[rest] = segmentsOf(text, request.url)
    return binder.bind(fields, 'text', mayWait)
  }
}

/** A schema describes some headers or parameters, and the others are no mistake of the client's. */
function declaredIn(
  { shapes, spellings }: Outline,
  nameOf: (key: string) => string,
): (all: Fields) => Fields {
  const takesOthers = shapes.some(
    (each) => each.kind !== 'object' || each.patterns.length > 0 || typeof each.rest !== 'string',
  )
  const declared = [...spellings].map((key) => ({ key, name: nameOf(key) }))
  return (all) => {
    const picked: Fields = takesOthers ? { ...all } : {}
    for (const { key, name } of declared) {
      if (!Object.hasOwn(all, name)) continue
      if (name !== key && name in picked) picked[name] = undefined
      picked[key] = all[name]
    }
    return picked
  }
}

const formUnpackerFor = memoized((binder: Binder) => unpackerFor(binder, 'body'))

/** Gives what `Binder.bind` does. The route's limit bounds the objects that binding makes of the body. */
export function bindBody(request: FastifyRequest, binder: Binder, body: unknown, mode: ValueMode): unknown {
  const budget = (): ObjectCounter => new ObjectCounter(binder.maxObjects(request.routeOptions.bodyLimit))
  const source = mode === 'form' ? formUnpackerFor(binder)(body, request) : body
  return binder.bind(source, mode, true, budget, request.method === 'PATCH')
}

/** For a body that another parser has read, only its media type tells whether its values are all text. */
export function foreignModeOf({ mediaType }: FastifyRequest): ValueMode {
  const isForm = mediaType === 'application/x-www-form-urlencoded' || mediaType === 'multipart/form-data'
  return isForm ? 'form' : 'typed'
}

/** A file that is too large is 413, however it is found out. */
export function refusalError(location: Location, issues: readonly Issue[]): HttpError {
  const error = new ValidationError(location, issues)
  const isTooLarge = issues.some(({ keyword }) => keyword === 'maxSize')
  return isTooLarge ? new HttpError(413, error.message, { problem: error.problem }) : error
}

/** The value of an outcome, or a promise of it while an async rule runs. It throws the 4xx for a failure. */
export function valueOf(outcome: unknown, part: RequestPart): unknown {
  if (outcome instanceof PendingValidation) return outcome.outcome.then((settled) => valueOf(settled, part))
  if (outcome instanceof ValidationFailure) throw refusalError(LOCATIONS[part], outcome.issues)
  return outcome
}

/** Binds one part of a request, and stores the value. It gives a promise only while an async rule runs. */
export type BindPart = (request: FastifyRequest) => Promise<void> | undefined

export function partBinder(part: RequestPart, binder: Binder): BindPart {
  const { raw, readerFor, store } = SOURCES[part]
  const read = readerFor(binder)
  return (request) => {
    const outcome = read(raw(request), request, true)
    if (outcome instanceof PendingValidation)
      return outcome.outcome.then((settled) => store(request, valueOf(settled, part)))
    store(request, valueOf(outcome, part))
    return undefined
  }
}
