// Which branches of a union a value may be meant for, as far as that shows without reading its members.
import { isBuiltIn } from '../../core/data.js'
import { isRecord } from '../../core/helpers.js'
import { isWriteOnly, spellingsOf, unlinked, type Shape, type ShapeOf } from '../shape.js'
import { isFields, Scalar } from '../values.js'
import type { Direction, Step, StepFor } from './context.js'
import { factsOf } from './objects.js'

export interface Branch {
  step: Step
  /** The shape behind any links. It is `undefined` where the app's code may make any value fit. */
  shape: Shape | undefined
  /** The fields that an object is sure to be refused without, each with its shape if that is a constant. */
  needed: { key: string; constant: Shape | undefined }[]
}

/** The branches of one union. */
export class Branches {
  readonly all: readonly Branch[]
  /** The needed field in which the objects have the most different constants, if they differ in any. */
  readonly tag: string | undefined

  constructor(
    union: ShapeOf<'union'>,
    stepFor: StepFor,
    private readonly direction: Direction,
  ) {
    const all = union.branches.map((branch) => branchOf(branch, stepFor(branch), direction))
    // A result that is a constant stays one, although a codec might make something of it, as 0 of null.
    const isConstant = ({ shape }: Branch): number =>
      Number(shape?.kind === 'null' || shape?.kind === 'literal')
    this.all = direction === 'out' ? all.sort((a, b) => isConstant(b) - isConstant(a)) : all
    const keys = all.flatMap(({ needed }) => needed.map(({ key }) => key))
    const tags = [...new Set(keys)].filter((key) => this.constantsAt(key).length > 1)
    this.tag = tags.sort((a, b) => this.constantsAt(b).length - this.constantsAt(a).length)[0]
  }

  /** The constants that the objects have under a key. */
  constantsAt(key: string | undefined): unknown[] {
    const fields = this.all.flatMap(({ needed }) => needed.filter((field) => field.key === key))
    return [...new Set(fields.flatMap(({ constant }) => (constant ? [constant.schema.const] : [])))]
  }

  /** Whether a value has a branch's type, and its tag. */
  isMeant({ shape, needed }: Branch, value: unknown, isText: boolean): boolean {
    const tag = needed.find(({ key }) => key === this.tag)
    return (
      shape === undefined ||
      (mayTake(shape, value, isText) && (tag === undefined || this.#has(value, tag, isText)))
    )
  }

  /** Whether a value has a branch's type, and all the fields that it needs. */
  mayFit({ shape, needed }: Branch, value: unknown, isText: boolean): boolean {
    if (shape !== undefined && !mayTake(shape, value, isText)) return false
    for (const field of needed) if (!this.#has(value, field, isText)) return false
    return true
  }

  #has(object: unknown, { key, constant }: Branch['needed'][number], isText: boolean): boolean {
    const value = (object as Record<string, unknown>)[key]
    if (value === undefined) return false
    return constant === undefined || mayTake(constant, value, isText) || this.hidesType(value)
  }

  /** Whether a step may find another type in a value than it shows, as by a result's `toJSON`. */
  hidesType(value: unknown): boolean {
    if (this.direction !== 'out') return value instanceof Scalar
    return (value as { toJSON?: unknown } | null | undefined)?.toJSON !== undefined || isUnusual(value)
  }
}

function branchOf(branch: Shape, step: Step, direction: Direction): Branch {
  const isOut = direction === 'out'
  const shape = unlinked(branch)
  if (isOut ? isTransformed(branch) : (branch.isUntyped ?? shape.isUntyped))
    return { step, shape: undefined, needed: [] }
  const needed = (shape.kind === 'object' ? shape.fields : []).flatMap((field) => {
    const { fallback, isReadOnly, takesNothing } = factsOf(field.shape)
    const mayBeAbsent = !field.required || fallback !== undefined || takesNothing
    if (mayBeAbsent || (isOut ? isWriteOnly(field.shape) : isReadOnly || spellingsOf(field).length > 1))
      return []
    const isConstant = field.shape.kind === 'literal' && !(isOut && isTransformed(field.shape))
    return { key: field.key, constant: isConstant ? field.shape : undefined }
  })
  return { step, shape, needed }
}

/** False only for a value whose type the shape is sure to refuse. */
function mayTake({ kind, schema }: Shape, value: unknown, isText: boolean): boolean {
  switch (kind) {
    case 'object':
      return isRecord(value)
    case 'array':
    case 'tuple':
      return isText || Array.isArray(value)
    case 'string':
      return typeof value === 'string'
    case 'literal':
      return value === schema.const || (isText && typeof schema.const !== 'string')
    case 'number':
    case 'integer':
      return isText || typeof value === 'number' || typeof value === 'bigint'
    case 'boolean':
      return isText || typeof value === 'boolean'
    case 'null':
      return value === null || (isText && value === 'null')
    case 'date':
      return !isFields(value) && !Array.isArray(value)
    default:
      return true
  }
}

/** Whether a result is of a kind that JSON does not have, such as a `Map`, a function or `NaN`. */
export function isUnusual(value: unknown): boolean {
  if (typeof value === 'number') return !Number.isFinite(value)
  return typeof value === 'function' || typeof value === 'symbol' || isBuiltIn(value)
}

/** On the way out, a transform runs before the type is tested, and so may make any value fit. */
export function isTransformed(shape: Shape): boolean {
  return shape.transform !== undefined || (shape.kind === 'link' && isTransformed(shape.target()))
}
