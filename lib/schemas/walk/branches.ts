// Which branches of a union a value may be meant for, as far as that shows without reading its members.
import { isBuiltIn } from '../../core/data.js'
import { isRecord } from '../../core/helpers.js'
import { ANY, isWriteOnly, spellingsOf, unlinked, type Field, type Shape, type ShapeOf } from '../shape.js'
import { isFields, Scalar } from '../values.js'
import type { Direction, Step, StepFor } from './context.js'
import { factsOf } from './objects.js'

/** What shows of a shape without a look into a value. The kind is `any` where the app's code may make any value fit. */
interface Type {
  kind: Shape['kind']
  /** The value of a literal. */
  constant: unknown
}

export type KeysTest = (value: Record<string, unknown>) => boolean

/** Makes a test of whether an object has a value under each of some keys. */
export type KeysTestFor = (keys: string[]) => KeysTest

const keysTest: KeysTestFor = (keys) => (value) => keys.every((key) => value[key] !== undefined)

export interface Branch extends Type {
  step: Step
  /** Whether an object has each field that it is sure to be refused without. */
  hasNeeded: KeysTest
  /** Those of the needed fields that are constants, the tag first. */
  literals: (Type & { key: string })[]
}

/** A value has a branch's type, tag and needed fields; or only its type and tag; or not even those. */
export type Fit = 'full' | 'partial' | 'none'

/** The branches of one union. */
export class Branches {
  readonly all: readonly Branch[]
  /** The needed field in which the objects have the most different constants, if they have any. */
  readonly tag: string | undefined
  readonly tagValues: readonly unknown[] = []

  constructor(
    readonly union: ShapeOf<'union'>,
    stepFor: StepFor,
    readonly direction: Direction,
    keysTestFor = keysTest,
  ) {
    const all = union.branches.map((branch) => branchOf(branch, stepFor(branch), direction, keysTestFor))
    // A result that is a constant stays one, although a codec might make something of it, as 0 of null.
    const isConstant = ({ kind }: Branch): number => Number(kind === 'null' || kind === 'literal')
    this.all = direction === 'out' ? all.sort((a, b) => isConstant(b) - isConstant(a)) : all
    const literals = all.flatMap((branch) => branch.literals)
    for (const { key } of literals) {
      const values = new Set(literals.filter((each) => each.key === key).map(({ constant }) => constant))
      if (values.size <= this.tagValues.length) continue
      this.tag = key
      this.tagValues = [...values]
    }
    for (const branch of all)
      branch.literals.sort((a, b) => Number(b.key === this.tag) - Number(a.key === this.tag))
  }

  match(branch: Branch, value: unknown, isText: boolean): Fit {
    if (!mayTake(branch, value, isText)) return 'none'
    const fields = value as Record<string, unknown>
    for (const field of branch.literals) {
      const member = fields[field.key]
      if (this.#fills(field, member, isText)) continue
      // An object with no tag is still meant for the branch that alone has one.
      const isRuledOut = field.key === this.tag && (member !== undefined || this.tagValues.length > 1)
      return isRuledOut ? 'none' : 'partial'
    }
    return branch.hasNeeded(fields) ? 'full' : 'partial'
  }

  #fills(field: Type, member: unknown, isText: boolean): boolean {
    if (member === undefined) return false
    if (mayTake(field, member, isText)) return true
    return member instanceof Scalar
      ? [member.value, member.text].includes(field.constant)
      : this.hidesType(member)
  }

  /** Whether a step may find another type in a value than it shows, as by a result's `toJSON`. */
  hidesType(value: unknown): boolean {
    if (this.direction !== 'out') return value instanceof Scalar
    return (value as { toJSON?: unknown } | null | undefined)?.toJSON !== undefined || isUnusual(value)
  }
}

function branchOf(branch: Shape, step: Step, direction: Direction, keysTestFor: KeysTestFor): Branch {
  const isOut = direction === 'out'
  const isOpen = (shape: Shape): boolean => (isOut ? isTransformed(shape) : shape.isUntyped === true)
  const isNeeded = (field: Field): boolean => {
    const { fallback, isReadOnly, takesNothing } = factsOf(field.shape)
    if (!field.required || fallback !== undefined || takesNothing) return false
    return isOut ? !isWriteOnly(field.shape) : !isReadOnly && spellingsOf(field).length === 1
  }
  const target = isOpen(branch) || isOpen(unlinked(branch)) ? ANY : unlinked(branch)
  const needed = (target.kind === 'object' ? target.fields : []).filter(isNeeded)
  const literals = needed
    .filter(({ shape }) => shape.kind === 'literal' && !isOpen(shape))
    .map(({ key, shape }) => ({ kind: shape.kind, constant: shape.schema.const, key }))
  const hasNeeded = keysTestFor(needed.map(({ key }) => key))
  return { kind: target.kind, constant: target.schema.const, step, hasNeeded, literals }
}

/** False only for a value whose type the shape is sure to refuse. */
function mayTake({ kind, constant }: Type, value: unknown, isText: boolean): boolean {
  switch (kind) {
    case 'object':
      return isRecord(value)
    case 'array':
    case 'tuple':
      return isText || Array.isArray(value)
    case 'string':
      return typeof value === 'string'
    case 'literal':
      return value === constant || (isText && typeof constant !== 'string')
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
