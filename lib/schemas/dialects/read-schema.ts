// Reads JSON Schema with marks into a shape, once, for binding, writing and documents alike.
import type { FastifyInstance } from 'fastify'
import { isMissedCopy } from '../../compat/route-schemas.js'
import type { Form } from '../../compat/schema-libraries.js'
import { messageOf } from '../../core/errors.js'
import { isRecord, memoized } from '../../core/helpers.js'
import { JSON_TYPES, mapSubschemas, pick } from '../keywords.js'
import { ANY, childrenOf, descendants, linkTo, NEVER, type Keywords, type Shape } from '../shape.js'
import { convert } from './adopt.js'
import { assertionsOf } from './assertions.js'
import { computedName } from './computed.js'
import { faultOf, faultOfWritten, refuseEmptyCycle, refuseUnreadable } from './faults.js'
import { readKind } from './kinds.js'
import { marksOf, respell, type Marks } from './marks.js'
import { findShared, resolveReference } from './references.js'
import { isStandard } from './standard.js'

interface Reading {
  shape: Shape
  /** The shapes inside that have a `fault`. */
  faulty: Shape[]
}

/** The shape of an adopted schema. `scope` has the shared schemas. It throws a plain `Error` for one that cannot work. */
export function readSchema(schema: object, scope?: FastifyInstance): Shape {
  const { shape, faulty } = readingOf(schema, scope)
  if (faulty.length > 0) throw new Error(faulty[0]!.fault)
  return shape
}

/**
 * The shape of any schema that Fastify takes, for a document. It never throws: a place that cannot be read takes any
 * value, and `faults` says why.
 */
export function describeSchema(
  written: unknown,
  form: Form,
  scope: FastifyInstance,
): { shape: Shape; faults: string[] } {
  if (!isRecord(written) && !isStandard(written))
    return { shape: written === false ? NEVER : ANY, faults: [] }
  try {
    // fastify-type-provider-zod takes a response as `{ description, properties: schema }` too.
    const { properties, description } = written as Keywords
    const wrapped = isStandard(properties) ? { ...convert(properties, form), description } : written
    const { shape, faulty } = readingOf(isStandard(written) ? convert(written, form) : wrapped, scope)
    if (shape.library?.lacksJsonSchema) throw new Error(shape.library.lacksJsonSchema)
    return { shape, faults: faulty.filter(isBlank).map(({ fault }) => fault!) }
  } catch (error) {
    return { shape: ANY, faults: [messageOf(error)] }
  }
}

/** Whether a shape stands for no keywords at all: for `true`, for `false`, or for what cannot be read. */
const isBlank = ({ schema }: Shape): boolean => schema === ANY.schema

const NO_SCOPE = {}
/** A reading that has used no shared schema holds in every scope. */
const readingsAnywhere = new WeakMap<object, Reading>()
const readingsIn = memoized<object, WeakMap<object, Reading>>(() => new WeakMap())

function readingOf(schema: object, scope: FastifyInstance | undefined): Reading {
  return (
    readingsAnywhere.get(schema) ?? readingsIn(scope ?? NO_SCOPE).get(schema) ?? newReading(schema, scope)
  )
}

function newReading(schema: object, scope: FastifyInstance | undefined): Reading {
  const reader = new Reader(scope)
  const shape = reader.read(schema, [])
  // This follows every link, so that nothing fails later, in a request or in a half-written document.
  const all = settledShapes.has(schema) ? [] : [...descendants(shape, shapesIn)]
  for (const each of all) refuseEmptyCycle(each)
  const library = marksOf(schema).library?.(reader.shared)
  const reading = { shape: library ? { ...shape, library } : shape, faulty: all.filter(({ fault }) => fault) }
  const isLocal = reader.usesScope || reading.faulty.length > 0
  ;(isLocal ? readingsIn(scope ?? NO_SCOPE) : readingsAnywhere).set(schema, reading)
  return reading
}

/** A custom kind's own check reads its keywords, which need not hold schemas. */
function shapesIn(shape: Shape): Shape[] {
  const { subschemas, kind } = shape
  const found = subschemas?.$ref ? [subschemas.$ref] : []
  if (subschemas !== undefined && kind !== 'custom') mapSubschemas(subschemas, (each) => found.push(each))
  return found.concat(childrenOf(shape))
}

/** Routes share the shapes of their scope's shared schemas. */
const sharedReaderOf = memoized((scope: FastifyInstance) => new Reader(scope))
const namedCopies = new WeakMap<Shape, Shape>()

/** The schemas around the one being read, the outermost first. */
type Around = readonly Keywords[]

/** The shapes with no link and no fault inside. They hold in every schema, and routes often share their fields. */
const settledShapes = new WeakMap<object, Shape>()

class Reader {
  readonly #unsettled = new Map<unknown, Shape>()
  /** Grows at each link and each fault that is met, which shows whether a schema has one inside. */
  #unsettledCount = 0
  usesScope = false

  constructor(private readonly scope: FastifyInstance | undefined) {}

  readonly shared = (id: string): unknown => {
    this.usesScope = true
    return this.scope && findShared(this.scope, id)
  }

  read(written: unknown, around: Around): Shape {
    if (typeof written === 'boolean') return written ? ANY : NEVER
    const known = settledShapes.get(written as object)
    if (known !== undefined) return known
    const before = this.#unsettledCount
    const earlier = this.#unsettled.get(written)
    const shape = earlier ?? orBlank(() => this.#marked(written, around))
    if (earlier !== undefined || shape.fault !== undefined) this.#unsettledCount++
    if (this.#unsettledCount === before) settledShapes.set(written as object, shape)
    else this.#unsettled.set(written, shape)
    return shape
  }

  #marked(written: unknown, around: Around): Shape {
    refuseUnreadable(written)
    const schema = respell(written)
    const marks = marksOf(schema)
    const shape = this.#ofTypes(withTypeOfEnum(schema), marks, [...around, schema])
    shape.name = typeof schema.$id === 'string' ? schema.$id : (marks.name ?? computedName(schema))
    shape.isOptional = marks.isOptional
    shape.isUntyped = marks.isUntyped
    shape.isAskedByName = marks.isAskedByName
    shape.fault = faultOfWritten(written) ?? shape.fault
    return shape
  }

  /** Reads OpenAPI 3.0's `nullable`, and JSON Schema's list of types, as a union. */
  #ofTypes(schema: Keywords, marks: Marks, around: Around): Shape {
    const { type, nullable } = schema
    if (nullable !== true && !Array.isArray(type)) return this.#ofType(schema, marks, around)
    // `nullable` allows null whatever the other keywords say. In a list of types, they hold for null too.
    const types = [type].flat().filter((each) => each !== 'null' || nullable !== true)
    const branches = types.map((each) =>
      this.#ofType({ ...schema, type: each, default: undefined }, marks, around),
    )
    if (nullable === true) branches.push(this.read({ type: 'null' }, around))
    return { kind: 'union', isTypeList: true, branches, schema: pick(schema, ['default', 'errorMessage']) }
  }

  #ofType(schema: Keywords, marks: Marks, around: Around): Shape {
    const applied = withCurrentSpelling(withTypedBranches(schema))
    const subschemas = mapSubschemas(applied, (each) => this.read(each, around))
    const { $ref } = schema
    if (typeof $ref === 'string') subschemas.$ref = linkTo(() => orBlank(() => this.#follow($ref, around)))
    const shape = readKind(schema, subschemas, marks)
    shape.subschemas = subschemas
    shape.assertions = assertionsOf(shape)
    shape.transform = marks.transform
    shape.rules = marks.rules
    shape.takesFirstBranch = marks.takesFirstBranch
    shape.fault = faultOf(shape, marks)
    // A field that a pattern matches too is a link.
    if (shape.kind === 'link' || (shape.fault ?? subschemas.$ref ?? subschemas.patternProperties))
      this.#unsettledCount++
    return shape
  }

  #follow(reference: string, around: Around): Shape {
    const { target, document, isShared } = resolveReference(reference, around, this.shared)
    const shape = isShared
      ? sharedReaderOf(this.scope!).read(target, [document])
      : this.read(target, [...around, document])
    if (isBlank(shape)) return shape
    // A target with no `$id` is named for the reference. It is copied, since it has no name where it is written.
    if (shape.name === undefined && !namedCopies.has(shape))
      namedCopies.set(shape, { ...shape, name: reference })
    const named = namedCopies.get(shape) ?? shape
    if (!isMissedCopy(document)) return named
    const fault =
      `the shared schema '${document.$id as string}' was added before fastify-iris was imported, and has lost ` +
      'any transform. Import fastify-iris before you call Fastify(), or add the schema after the plugin'
    return { ...named, fault }
  }
}

function orBlank(read: () => Shape): Shape {
  try {
    return read()
  } catch (error) {
    return { ...ANY, fault: messageOf(error) }
  }
}

/** Gives an `enum` with no `type` the types of its values, so that text can be converted to them. */
function withTypeOfEnum(schema: Keywords): Keywords {
  if (schema.type !== undefined || !Array.isArray(schema.enum)) return schema
  const types = [...new Set(schema.enum.map((value) => (value === null ? 'null' : typeof value)))]
  if (types.length === 0 || types.includes('object')) return schema
  return { ...schema, type: types.length === 1 ? types[0] : types }
}

/** Renames the keywords of draft 7 that hold schemas, as JSON Schema 2020-12 has them. */
function withCurrentSpelling(schema: Keywords): Keywords {
  const { items, additionalItems, dependencies } = schema
  if (!Array.isArray(items) && dependencies === undefined) return schema
  const dependent = Object.entries(dependencies ?? {}).filter(([, each]) => !Array.isArray(each))
  return {
    ...schema,
    ...(Array.isArray(items) && { prefixItems: items, items: additionalItems }),
    ...(dependent.length > 0 && { dependentSchemas: Object.fromEntries(dependent) }),
  }
}

/** A `type` beside a union holds for each branch. That of an object is merged with them, as its fields are. */
function withTypedBranches(schema: Keywords): Keywords {
  const { type, anyOf, oneOf } = schema
  const branches = anyOf ?? oneOf
  if (!Array.isArray(branches) || !JSON_TYPES.includes(type) || type === 'object') return schema
  const typed = branches.map(respell).map((branch: unknown) => {
    if (!isRecord(branch) || branch.type === type) return branch
    if (branch.type === undefined) return { ...branch, type }
    return JSON_TYPES.includes(branch.type) ? { type, allOf: [branch] } : branch
  })
  return { ...schema, [anyOf === undefined ? 'oneOf' : 'anyOf']: typed }
}
