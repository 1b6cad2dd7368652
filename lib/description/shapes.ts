// The document's questions about a shape.
import { groupBy } from '../core/helpers.js'
import { alternatives, defaultOf, isReadOnly, type Shape, type UploadRules } from '../schemas/shape.js'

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
  const branches = alternatives(root)
  const all = branches.flatMap((each) => (each.kind === 'object' ? each.fields : []))
  // A `required` that stands in or beside an `allOf`, with no type, marks no field.
  const listed = [root, ...(root.subschemas?.allOf ?? [])].flatMap(({ schema }) => schema.required ?? [])
  return [...groupBy(all, ({ key }) => key)].map(([key, fields]) => {
    const declared = fields.filter(({ isImplied }) => !isImplied).map(({ shape }) => shape)
    const choices = declared.length > 0 ? declared : [TEXT]
    const shape: Shape = choices.length === 1 ? choices[0]! : { kind: 'union', schema: {}, branches: choices }
    const isInAll = fields.filter(({ required }) => required).length === branches.length
    const mayLack = choices.some((each) => mayBeAbsent(each) || isReadOnly(each))
    return { key, choices, shape, required: (isInAll || listed.includes(key)) && !mayLack }
  })
}
