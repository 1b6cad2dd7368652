import { isRecord } from '../../core/helpers.js'
import { alternatives, unlinked, type Field, type Keywords, type Shape } from '../shape.js'
import { kKind } from './marks.js'

const TARGETS: unknown[] = ['Partial', 'Required', 'Pick', 'Omit', 'KeyOf', 'Index', 'Awaited']

/**
 * What `Type.Omit` and its like give for a `Type.Ref`, which they cannot look into. Fastify's copy of
 * a shared schema has no kinds, so it is told by its keywords.
 */
export function isComputed(schema: Keywords): schema is Keywords & { target: string; parameters: unknown[] } {
  return (
    (schema[kKind] ?? 'Computed') === 'Computed' &&
    TARGETS.includes(schema.target) &&
    Array.isArray(schema.parameters)
  )
}

/** `OmitMovie` for `Type.Omit(Type.Ref('Movie'), keys)`. A computed schema may hold itself, so it needs a name. */
export function computedName(schema: Keywords): string | undefined {
  if (!isComputed(schema)) return undefined
  const [source] = schema.parameters
  return isRecord(source) ? schema.target + (computedName(source) ?? lastPart(source.$ref)) : schema.target
}

function lastPart(id: unknown): string {
  return typeof id === 'string' ? (id.split(/[/#]/).findLast(Boolean) ?? '') : ''
}

/** Applies `Type.Omit` or its like, now that the reference is resolved. */
export function compute(target: string, [source, named]: readonly Shape[]): Shape {
  const keys = named === undefined ? [] : alternatives(named).map(({ schema }) => String(schema.const))
  const isNamed = ({ key }: Field): boolean => keys.includes(key)
  switch (target) {
    case 'Partial':
    case 'Required':
      return withFields(source!, (field) => [{ ...field, required: target === 'Required' }])
    case 'Pick':
    case 'Omit':
      return withFields(source!, (field) => (isNamed(field) === (target === 'Pick') ? [field] : []))
    case 'KeyOf':
      return unionOf(source!, ({ key }) => [{ kind: 'literal', schema: { type: 'string', const: key } }])
    case 'Index':
      return unionOf(source!, (field) => (isNamed(field) ? [field.shape] : []))
    default:
      return unlinked(source!)
  }
}

function withFields(source: Shape, change: (field: Field) => Field[]): Shape {
  const shape = unlinked(source)
  const apply = (each: Shape): Shape => withFields(each, change)
  if (shape.kind === 'union') return { kind: 'union', schema: {}, branches: shape.branches.map(apply) }
  if (shape.kind === 'all') return { ...shape, parts: shape.parts.map(apply) }
  if (shape.kind !== 'object') return shape
  // As in TypeBox, the options stay and the transform goes. The default and examples may not fit the new fields.
  const schema = { ...shape.schema, default: undefined, examples: undefined }
  return { ...shape, schema, name: undefined, transform: undefined, fields: shape.fields.flatMap(change) }
}

function unionOf(source: Shape, branchesOf: (field: Field) => Shape[]): Shape {
  const branches = alternatives(source).flatMap((shape) => {
    if (shape.kind !== 'object' || shape.patterns.length > 0)
      throw new Error(shape.fault ?? 'Type.KeyOf and Type.Index need a reference to a Type.Object')
    return shape.fields.flatMap(branchesOf)
  })
  // A lone branch is bound by itself, which keeps its default and its messages.
  return branches.length === 1 ? branches[0]! : { kind: 'union', schema: {}, branches }
}
