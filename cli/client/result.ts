// What a call gives: its type, and how the client reads it.
import { isDeepStrictEqual } from 'node:util'
import type { Content, Json, ResponseObject } from '../../lib/description/model.js'
import type { DecodingWriter } from './decodings.js'
import { isJsonType, type Described } from './request.js'
import type { BodyReading } from './runtime.js'
import { constantsOf, typesOf, type Schema, type Schemas } from './schemas.js'
import { quote } from './source-text.js'
import { union, type TypeWriter } from './types.js'

export interface Writers {
  schemas: Schemas
  types: TypeWriter
  decodings: DecodingWriter
}

interface Answer {
  type: string
  reading?: BodyReading
}

export interface Result {
  /** The members of the result's union. */
  types: string[]
  answers: Record<string, BodyReading>
  /** How an error of any other status is read, unless it is a problem document. */
  error: BodyReading | undefined
  isDeclared: boolean
}

const PROBLEM = 'application/problem+json'
const EVENTS = 'text/event-stream'
const UNKNOWN: Answer = { type: 'unknown', reading: { as: 'any' } }

export function resultOf(
  { method, endpoints, operation: { responses } }: Described,
  writers: Writers,
): Result {
  const schemas = endpoints.map(({ record }) => record.options.schema ?? {})
  const declared = schemas.map(({ response }) => (response ?? {}) as Json)
  const isFeed = responses[200]?.content?.[EVENTS] !== undefined
  const isDeclared =
    isFeed || declared.every((each) => Object.keys(each).some((status) => status.startsWith('2')))

  const successes = new Map<string, Answer>()
  if (!isDeclared) successes.set('2XX', method === 'HEAD' ? successOf(responses.default!, writers) : UNKNOWN)
  for (const [status, response] of Object.entries(isDeclared ? responses : {})) {
    if (!status.startsWith('2')) continue
    // `@Returns` filters every other success by the schema of its first.
    const coversAll =
      declared.length === 1 &&
      declared[0]![status] !== undefined &&
      declared[0]![status] === declared[0]!['2xx']
    successes.set(coversAll ? '2XX' : status, successOf(response, writers))
  }

  const usual = failureOf(responses.default!, writers)
  const failures = new Map<string, Answer>()
  for (const [status, response] of Object.entries(responses)) {
    const failure = /^[45]/.test(status) && method !== 'HEAD' ? failureOf(response, writers) : usual
    const hasClass = status !== `${status[0]}XX` && `${status[0]}XX` in responses && /^[45]/.test(status)
    if (hasClass || !isDeepStrictEqual(failure, usual)) failures.set(status, failure)
  }

  const readings = [...successes, ...failures].map(
    ([status, { reading }]) => [status, reading ?? {}] as const,
  )
  return {
    types: [
      ...membersOf('ApiSuccess', successes, 'OkStatus'),
      ...membersOf('ApiFailure', new Map([...failures, ['default', usual]]), 'ErrorStatus'),
    ],
    answers: Object.fromEntries(readings),
    error: usual.reading,
    isDeclared,
  }
}

/** A member for each status, which leaves out the statuses that a more exact one has. */
function membersOf(name: string, answers: Map<string, Answer>, all: string): string[] {
  const statuses = [...answers.keys()]
  const typeOf = (status: string): string =>
    status === 'default' || status === '2XX'
      ? all
      : status.endsWith('XX')
        ? `StatusClass<${Number(status[0])}>`
        : String(Number(status))
  return [...answers].map(([status, { type }]) => {
    const covers = (other: string): boolean =>
      other !== status && other !== 'default' && (status === 'default' || status === `${other[0]}XX`)
    const inner = statuses.filter(covers).map(typeOf)
    const own = inner.length === 0 ? typeOf(status) : `Exclude<${typeOf(status)}, ${inner.join(' | ')}>`
    return own === all ? `${name}<${type}>` : `${name}<${type}, ${own}>`
  })
}

function successOf({ content = {} }: ResponseObject, { types, decodings, schemas }: Writers): Answer {
  const offered = Object.keys(content)
  if (offered.length === 0) return { type: 'undefined', reading: { as: 'empty' } }
  if (offered.includes(EVENTS)) return feedOf(content[EVENTS]!, { types, decodings, schemas })
  const json = offered.find(isJsonType)
  if (json === undefined) {
    const isText = offered.every(
      (type) => /^text\/|[/+](?:xml|yaml)$/.test(type) && content[type]!.schema?.format !== 'binary',
    )
    return isText ? { type: 'string', reading: { as: 'text' } } : { type: 'Blob', reading: { as: 'blob' } }
  }
  const { schema = {} } = content[json]!
  const type = types.write(schema)
  if (type === 'unknown') return UNKNOWN
  const decode = decodings.write(schema)
  const takesAnyText = schemas
    .alternatives(schema)
    .some((each) => typesOf(each).includes('string') && constantsOf(each) === undefined)
  return {
    type,
    reading: { as: takesAnyText ? 'json or text' : 'json', ...(decode !== 'any' && { decode }) },
  }
}

function feedOf(media: Content[string], { types, decodings }: Writers): Answer {
  const declared = media['x-events'] as Record<string, Schema> | undefined
  if (declared === undefined)
    return { type: 'AsyncIterable<FeedEvent<string, unknown>>', reading: { as: 'events' } }
  const events = Object.entries(declared)
  const members = events.map(
    ([name, schema]) => `FeedEvent<${quote(name)}, ${types.write(schema).replace(/^never$/, 'undefined')}>`,
  )
  return {
    type: `EventFeed<${union(members)}>`,
    reading: {
      as: 'events',
      events: Object.fromEntries(events.map(([name, schema]) => [name, decodings.write(schema)])),
    },
  }
}

/** An error that does not fit its schema, such as a proxy's, becomes a problem. So the type allows one. */
function failureOf({ content = {} }: ResponseObject, { types, decodings }: Writers): Answer {
  const problem = content[PROBLEM]?.schema
  // A route's own schema for a problem cannot be told from that of any other.
  const problemType = problem?.$ref === undefined ? 'BasicProblem' : types.write(problem)
  const json = Object.keys(content).find((type) => isJsonType(type) && type !== PROBLEM)
  if (json === undefined) return { type: problemType }
  const given: Schema = content[json]!.schema ?? {}
  // Under `default`, a DELETE with no schema describes its successes too, as any value.
  const [schema, ...others] = (given.anyOf ?? [given]).filter((each) => types.write(each) !== 'unknown')
  if (schema === undefined) return { type: problemType }
  const whole = others.length > 0 ? { anyOf: [schema, ...others] } : schema
  return {
    type: `ErrorOr<${types.write(whole)}, ${problemType}>`,
    reading: { as: 'json', decode: decodings.write(whole, true) },
  }
}
