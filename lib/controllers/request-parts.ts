import type { FastifyReply, FastifySchema } from 'fastify'
import { boundOf, type SharedParts } from '../contracts/binding.js'
import { once } from '../core/helpers.js'
import { ValidationError, type Location } from '../core/http-error.js'
import { contentOf, LOCATIONS, REQUEST_PARTS, type RequestPart } from '../http/route-schemas.js'
import { awaited } from '../injection/pending.js'
import { PendingValidation, ValidationFailure } from '../schemas/bind/binder.js'
import type { SchemaCompiler } from '../schemas/compiler.js'
import {
  adopt,
  askedByName,
  describeAll,
  hasOwnValidator,
  objectOfFields,
  outerStepsOf,
  propertiesOf,
  type AnySchema,
  type OwnSchema,
} from '../schemas/dialects/index.js'
import { pointerTo } from '../schemas/walk/context.js'
import type { Reader } from './handler.js'
import type { Fail } from './signature.js'
import type { PartSource, Source } from './sources.js'

type Fields = Record<string, unknown>
/** A source with its schema adopted. */
type Wanted = PartSource & { schema: OwnSchema }
type Read = (reply: FastifyReply) => unknown

const READ: Record<RequestPart, Read> = {
  body: ({ request }) => request.body,
  querystring: ({ request }) => request.query,
  params: ({ request }) => request.params,
  headers: ({ request }) => boundOf(request).headers,
  cookies: ({ request }) => boundOf(request).cookies,
}

/** The sources that one schema binds: a whole argument, or the single fields that are validated alike. */
type Group = Wanted[]

/** Gathers what a method's arguments want of each part of the request. */
export class RequestParts {
  readonly #groups = new Map<RequestPart, Group[]>()

  /** `given` is the schema that the route's decorators have given it. */
  constructor(
    private readonly place: string,
    private readonly fail: Fail,
    private readonly given: FastifySchema & { query?: unknown } = {},
  ) {}

  /** Gives a function that makes the reader, once every source has been added. */
  add({ part, name, schema: written }: PartSource, isOfInput = false): () => Reader {
    const schema = adopt(written, 'input', `${this.place}: the schema of its ${part}`)
    const groups = this.#groups.get(part) ?? this.#groups.set(part, []).get(part)!
    if (groups.flat().some((other) => other.name === name && (name !== undefined || part === 'body'))) {
      const what = name === undefined ? 'the body' : `'${name}' of the ${part}`
      this.fail('IRIS_ARGUMENT', `two arguments take ${what}. Keep one.`)
    }
    const isAlike = ([other]: Group): boolean =>
      name !== undefined &&
      other!.name !== undefined &&
      hasOwnValidator(other!.schema) === hasOwnValidator(schema)
    const index = groups.some(isAlike) ? groups.findIndex(isAlike) : groups.push([]) - 1
    groups[index]!.push({
      kind: 'part',
      part,
      name,
      schema: name === undefined || isOfInput ? schema : askedByName(schema),
    })
    return () => {
      const isShared = groups.length > 1 || this.#givenFor(part) !== undefined
      const read: Read = isShared ? ({ request }) => boundOf(request).shared?.[part]?.(index) : READ[part]
      return { read: name === undefined ? read : (reply) => ownField(read(reply), name) }
    }
  }

  /** Like `add`, for `Input`, whose fields come from several parts. */
  addInput(written: AnySchema, compiler: SchemaCompiler): () => Reader {
    const place = `${this.place}: the schema of Input`
    const schema = adopt(written, 'input', place)
    const properties = propertiesOf(schema)
    if (properties === undefined) {
      const reason = hasOwnValidator(schema) && compiler.shape(schema, place).library?.lacksJsonSchema
      this.fail(
        'IRIS_SCHEMA',
        `Input needs a Type.Object, or another schema of an object${reason ? `: ${reason}` : ''}.`,
      )
    }
    const origins = new Map<string, { location: Location; name: string }>()
    const makers = Object.entries(properties).map(([key, field]) => {
      const { in: location, name = key, ...rest } = field as OwnSchema & { in?: Location; name?: string }
      const part = REQUEST_PARTS.find((each) => LOCATIONS[each] === location)
      if (part === undefined) {
        const locations = Object.values(LOCATIONS).join(', ')
        this.fail('IRIS_SCHEMA', `Input field '${key}' needs { in: ... }, one of: ${locations}.`)
      }
      origins.set(key, { location: LOCATIONS[part], name })
      return [key, this.add({ kind: 'part', part, name, schema: rest }, true)] as const
    })
    const fields = once(() => makers.map(([key, make]) => [key, make().read] as const))
    const gather: Read = (reply) => {
      const values = fields().map(([key, read]) => [key, read(reply)])
      return Object.fromEntries(values.filter(([, value]) => value !== undefined)) as Fields
    }

    const whole = outerStepsOf(schema)
    if (whole === undefined) return () => ({ read: gather })
    // A mistake stops the start. The formats of the app's Ajv are known only later.
    compiler.binder(whole, place)
    const mayWait = hasOwnValidator(whole)
    const originOf = (pointer: string): ReturnType<typeof origins.get> =>
      origins.get(pointer.split('/')[1] ?? '')
    const valueOrThrow = (outcome: unknown): unknown => {
      if (!(outcome instanceof ValidationFailure)) return outcome
      const { location } = originOf(outcome.issues[0]!.pointer) ?? [...origins.values()][0]!
      if (!mayWait) throw new ValidationError(location, outcome.issues)
      // A library reports on all parts at once, and by the fields' keys. An error names one part, as it was sent.
      const issues = outcome.issues.flatMap((issue) => {
        const origin = originOf(issue.pointer)
        if (origin === undefined) return issue
        const pointer = issue.pointer.replace(/^\/[^/]*/, () => pointerTo(origin.name))
        return origin.location === location ? { ...issue, pointer } : []
      })
      throw new ValidationError(location, issues)
    }
    const read: Read = (reply) => {
      const binder = compiler.binder(whole, place, reply.server)
      const outcome = binder.bind(
        gather(reply),
        'typed',
        true,
        undefined,
        mayWait && reply.request.method === 'PATCH',
      )
      return outcome instanceof PendingValidation
        ? awaited(outcome.outcome.then(valueOrThrow))
        : valueOrThrow(outcome)
    }
    return () => ({ read, mayWait })
  }

  /** The route's `schema`, and the parts of it that several schemas bind. */
  schemas(): { schema: Record<string, unknown>; shared: SharedParts } {
    const schema: Record<string, unknown> = { ...this.given }
    const shared: SharedParts = {}
    for (const [part, groups] of this.#groups) {
      const schemas = groups.map((group) => schemaOf(group, part))
      const given = this.#givenFor(part)
      if (
        part === 'body' &&
        given !== undefined &&
        (contentOf(given) || groups.some(([each]) => each!.name === undefined))
      )
        this.fail('IRIS_ARGUMENT', 'both @Route and an argument give a schema for the body. Keep one.')
      if (given !== undefined)
        schemas.push(adopt(given, 'input', `${this.place}: @Route's schema of the ${part}`))
      // A document lists the fields of whole arguments first.
      const isSingle = (each: OwnSchema): number =>
        Number(groups[schemas.indexOf(each)]?.[0]!.name !== undefined)
      const ordered = schemas.toSorted((a, b) => isSingle(a) - isSingle(b))
      if (schemas.length > 1) shared[part] = { schemas, description: describeAll(ordered) }
      schema[part] = shared[part]?.description ?? schemas[0]
      if (part === 'querystring') delete schema.query
    }
    return { schema, shared }
  }

  takes(part: RequestPart): boolean {
    return this.#groups.has(part)
  }

  /** The path parameters that schemas name. */
  pathKeys(): string[] {
    const keysOf = ({ name, schema }: Wanted): string | string[] =>
      name ?? Object.keys(propertiesOf(schema) ?? {})
    return (this.#groups.get('params') ?? []).flat().flatMap(keysOf)
  }

  #givenFor(part: RequestPart): unknown {
    return (
      (this.given as Record<RequestPart, unknown>)[part] ??
      (part === 'querystring' ? this.given.query : undefined)
    )
  }
}

function schemaOf(group: Group, part: RequestPart): OwnSchema {
  if (group[0]!.name === undefined) return group[0]!.schema
  return objectOfFields(Object.fromEntries(group.map(({ name, schema }) => [name!, schema])), part === 'body')
}

/** The path parameters that an `Input` or `Params` source reads. */
export function pathKeysOf(source: Source, place: string): string[] {
  if (source.kind !== 'input' && (source.kind !== 'part' || source.part !== 'params')) return []
  const schema = adopt(
    source.schema,
    'input',
    `${place}: the schema of ${source.kind === 'input' ? 'Input' : 'its params'}`,
  )
  return Object.entries(propertiesOf(schema) ?? {}).flatMap(([key, field]) => {
    if (source.kind === 'part') return key
    const { in: location, name = key } = field as OwnSchema & { in?: Location; name?: string }
    return location === 'path' ? name : []
  })
}

function ownField(fields: unknown, name: string): unknown {
  return Object.hasOwn(fields as Fields, name) ? (fields as Fields)[name] : undefined
}
