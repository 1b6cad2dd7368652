// Relies on: where Zod, Valibot and Effect keep a schema's annotations and the schemas that it wraps. Their
// converters describe one side of a pipe or a codec, and lose a `readOnly` or `writeOnly` that stands on the other.
import { fromPointerStep } from '../core/helpers.js'

type Document = Record<string, unknown>

const MARKS = ['readOnly', 'writeOnly']

function marksIn(annotations: readonly (Document | undefined)[]): Document {
  const found = MARKS.filter((mark) => annotations.some((each) => each?.[mark] === true))
  return Object.fromEntries(found.map((mark) => [mark, true]))
}

interface ZodSchema {
  _zod: { def: Partial<Record<'in' | 'out' | 'innerType', ZodSchema>> }
  meta?: () => Document | undefined
}

export function zodMarksOf(schema: ZodSchema | undefined): Document {
  if (schema === undefined) return {}
  const { in: input, out, innerType } = schema._zod.def
  return marksIn([schema.meta?.(), ...[input, out, innerType].map(zodMarksOf)])
}

interface ValibotItem {
  metadata?: Document
  pipe?: ValibotItem[]
  wrapped?: ValibotItem
}

export function valibotMarksOf(item: ValibotItem | undefined): Document {
  if (item === undefined) return {}
  return marksIn([item.metadata, ...[item.wrapped, ...(item.pipe ?? [])].map(valibotMarksOf)])
}

interface EffectNode {
  annotations?: Document
  checks?: { annotations?: Document }[]
  context?: { annotations?: Document }
  encoding?: { to: EffectNode }[]
  literal?: unknown
  thunk?: () => EffectNode
  types?: EffectNode[]
  elements?: EffectNode[]
  rest?: EffectNode[]
  propertySignatures?: { name: string; type: EffectNode }[]
  indexSignatures?: { type: EffectNode }[]
}

function effectMarksOf(node: EffectNode): Document {
  const own = [node, node.context, ...(node.checks ?? [])].map((each) => each?.annotations)
  const inner = [...(node.encoding ?? []).map(({ to }) => to), ...(node.types ?? []), ...(node.rest ?? [])]
  return marksIn([...own, ...inner.map(effectMarksOf)])
}

/** Marks the fields of a document, in place, as the tree of its JSON codec has them. */
export function markEffectFields(root: object, document: Document): void {
  const visited = new Map<Document, Set<EffectNode>>()

  function visit(node: EffectNode, given: unknown): void {
    if (typeof given !== 'object' || given === null) return
    const schema = given as Document
    const nodes = visited.get(schema) ?? new Set()
    if (nodes.has(node)) return
    visited.set(schema, nodes.add(node))

    const sent = node.encoding?.at(-1)?.to ?? node.thunk?.()
    for (const each of sent === undefined ? (node.types ?? []) : [sent]) visit(each, schema)
    if (sent !== undefined) return
    for (const each of [targetOf(schema), schema.anyOf, schema.oneOf, schema.allOf].flat()) visit(node, each)

    node.elements?.forEach((each, index) =>
      visit(each, (schema.prefixItems as unknown[] | undefined)?.[index]),
    )
    for (const each of node.rest ?? []) visit(each, schema.items)
    const values = [
      schema.additionalProperties,
      ...Object.values((schema.patternProperties ?? {}) as Document),
    ]
    for (const { type } of node.indexSignatures ?? []) for (const each of values) visit(type, each)

    // In a union, a struct belongs to the branch that has its keys and its tags.
    const fields = node.propertySignatures ?? []
    const properties = (schema.properties ?? {}) as Record<string, Document>
    if (fields.length !== Object.keys(properties).length) return
    if (
      !fields.every(({ name, type }) => Object.hasOwn(properties, name) && takesTag(properties[name]!, type))
    )
      return
    for (const { name, type } of fields) {
      visit(type, properties[name])
      // Fields of one type may share one object.
      properties[name] = { ...properties[name], ...effectMarksOf(type) }
    }
  }

  function targetOf({ $ref }: Document): unknown {
    if (typeof $ref !== 'string') return undefined
    return (document.$defs as Document)[fromPointerStep(decodeURIComponent($ref.split('/')[2]!))]
  }

  visit(root, document)
}

function takesTag({ enum: tags }: Document, { literal, encoding }: EffectNode): boolean {
  return literal === undefined || encoding !== undefined || !Array.isArray(tags) || tags.includes(literal)
}
