// Reads the schemas of routes into shapes, and answers the document's questions about them.
import type { FastifyInstance } from 'fastify'
import { sharedSchema } from '../compat/route-schemas.js'
import { describeRoute, type RouteRecord } from '../contracts/routes.js'
import { messageOf } from '../core/errors.js'
import { SchemaDescriber, type Form } from '../schemas/dialects/index.js'
import { schemasIn } from '../schemas/keywords.js'
import { Outline } from '../schemas/outline.js'
import {
  alternatives,
  ANY,
  defaultOf,
  descendants,
  isReadOnly,
  type Shape,
  type UploadRules,
} from '../schemas/shape.js'

/** Keeps a describer for each scope, since the scope decides what its references mean. */
export class ShapeReader {
  readonly #describers = new Map<FastifyInstance, SchemaDescriber>()
  /** What could not be read, with the first route that had it. */
  readonly #problems = new Map<string, RouteRecord>()
  #current!: RouteRecord

  read(schema: unknown, form: Form, record: RouteRecord): Shape {
    if (schema === undefined) return ANY
    this.#current = record
    const { scope } = record
    if (!this.#describers.has(scope))
      this.#describers.set(scope, new SchemaDescriber((id) => findShared(scope, id), this.#report))
    return this.#describers.get(scope)!.describe(schema, form)
  }

  readonly #report = (problem: unknown): void => {
    if (!this.#problems.has(messageOf(problem))) this.#problems.set(messageOf(problem), this.#current)
  }

  /** A validator of the app's own may understand what we do not, so a problem does not stop the start. */
  warnOfProblems(): void {
    for (const [problem, record] of this.#problems) {
      const message = `openapi: the document allows any value for a schema of ${describeRoute(record)}: ${problem}.`
      process.emitWarning(message, { code: 'IRIS_OPENAPI' })
    }
  }
}

/** Ajv also finds an `$id` that stands inside a shared schema, or that ends in '#'. */
function findShared(scope: FastifyInstance, id: string): unknown {
  return (
    sharedSchema(scope, id) ??
    schemasIn(Object.values(scope.getSchemas())).find(({ $id }) => $id === id || $id === `${id}#`)
  )
}

/** A keyword such as `description`, from the schema or else from the one that it refers to. */
export function annotationOf(shape: Shape, keyword: string): unknown {
  const own = shape.schema[keyword]
  if (own !== undefined) return own
  if (shape.kind === 'link' && shape.schema.allOf === undefined) return annotationOf(shape.target(), keyword)
  return shape.kind === 'union' && shape.isTypeList ? annotationOf(shape.branches[0]!, keyword) : undefined
}

/** Whether every value of the shape is of this kind. */
export function isAlways(shape: Shape, kind: Shape['kind']): boolean {
  return alternatives(shape).every((each) => each.kind === kind)
}

export function allowsUndefined(shape: Shape): boolean {
  return alternatives(shape).some(({ kind }) => kind === 'undefined')
}

/** Whether a request may leave the value out, even where it is listed as required. */
export function mayBeAbsent(shape: Shape): boolean {
  return defaultOf(shape) !== undefined || allowsUndefined(shape)
}

export function hasUpload(shape: Shape): boolean {
  return [...descendants(shape)].some(({ kind }) => kind === 'upload')
}

/** The rules of a field that is a file or a list of files. */
export function uploadOf(shape: Shape): UploadRules | undefined {
  const values = alternatives(shape).flatMap((each) =>
    each.kind === 'array' ? alternatives(each.item) : each,
  )
  return values.every(({ kind }) => kind === 'upload') ? values[0]?.upload : undefined
}

const TEXT: Shape = { kind: 'string', schema: {} }

export interface NamedField {
  /** More than one where the branches of a union each have the field. */
  choices: Shape[]
  required: boolean
}

export function unionOf({ choices }: NamedField): Shape {
  return { kind: 'union', schema: {}, branches: choices }
}

/** The fields of an object, through references, intersections and unions. */
export function fieldsOf(shape: Shape): Map<string, NamedField> {
  // A shape has no fields for a union that stands beside `type: 'object'`, nor for a `required` beside `allOf`.
  const branches = alternatives(shape).flatMap((each) => {
    const { anyOf, oneOf } = each.subschemas?.().lists ?? {}
    return anyOf ?? oneOf ?? []
  })
  const parts = [shape, ...(shape.subschemas?.().lists.allOf ?? [])]
  const outlines = [Outline.of({ kind: 'union', schema: {}, branches }), Outline.of(shape)]
  const required = new Set([
    ...outlines.flatMap((outline) =>
      outline.shapes.every(({ kind }) => kind === 'object') ? outline.required().map(({ key }) => key) : [],
    ),
    ...parts.flatMap(({ schema }) => schema.required ?? []),
  ])
  const fields = new Map<string, NamedField>()
  for (const [key, declarations] of outlines.flatMap((outline) => [...outline.declared])) {
    const declared = declarations.filter(({ isImplied }) => !isImplied).map((field) => field.shape)
    const choices = declared.length > 0 ? declared : (fields.get(key)?.choices ?? [TEXT])
    fields.set(key, {
      choices,
      required: required.has(key) && !choices.some((each) => mayBeAbsent(each) || isReadOnly(each)),
    })
  }
  return fields
}
