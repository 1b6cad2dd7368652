// The document's questions about a shape.
import {
  alternatives,
  defaultOf,
  isReadOnly,
  type Field,
  type Shape,
  type UploadRules,
} from '../schemas/shape.js'
import { groupBy } from './merge.js'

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

/** The rules of a field that is a file or a list of files. */
export function uploadOf(shape: Shape): UploadRules | undefined {
  const values = alternatives(shape).flatMap((each) =>
    each.kind === 'array' ? alternatives(each.item) : each,
  )
  return values.every(({ kind }) => kind === 'upload') ? values[0]?.upload : undefined
}

const TEXT: Shape = { kind: 'string', schema: {} }

export interface NamedField {
  key: string
  /** More than one where the branches of a union each have the field. */
  choices: Shape[]
  /** The union of the choices. */
  shape: Shape
  required: boolean
}

/** The fields of an object, through references, intersections and unions. */
export function fieldsOf(root: Shape): NamedField[] {
  const own = alternatives(root)
  // A shape has no fields for a union that stands beside `type: 'object'`, nor for a `required` beside `allOf`.
  const beside = own
    .flatMap(({ subschemas }) => subschemas?.anyOf ?? subschemas?.oneOf ?? [])
    .flatMap(alternatives)
  const listed = [root, ...(root.subschemas?.allOf ?? [])].flatMap(({ schema }) => schema.required ?? [])
  const unions = [own, beside].map((branches) => ({
    branches,
    byKey: groupBy(branches.flatMap(ownFields), keyOf),
  }))

  return [...new Set([...beside, ...own].flatMap(ownFields).map(keyOf))].map((key) => {
    const isInAll = unions.some(
      ({ branches, byKey }) => byKey.get(key)?.filter(({ required }) => required).length === branches.length,
    )
    const declared = unions.map(({ byKey }) => (byKey.get(key) ?? []).filter(({ isImplied }) => !isImplied))
    const choices = declared.find((fields) => fields.length > 0)?.map(({ shape }) => shape) ?? [TEXT]
    const shape: Shape = choices.length === 1 ? choices[0]! : { kind: 'union', schema: {}, branches: choices }
    const mayLack = choices.some((each) => mayBeAbsent(each) || isReadOnly(each))
    return { key, choices, shape, required: (isInAll || listed.includes(key)) && !mayLack }
  })
}

const ownFields = (shape: Shape): Field[] => (shape.kind === 'object' ? shape.fields : [])
const keyOf = ({ key }: Field): string => key
