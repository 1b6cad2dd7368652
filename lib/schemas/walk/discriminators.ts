import { isOrdinary } from '../../core/built-ins.js'
import {
  alternatives,
  defaultOf,
  spellingsOf,
  unlinked,
  type Field,
  type Shape,
  type ShapeOf,
} from '../shape.js'
import { isFields } from '../values.js'
import { ownMessage } from './context.js'
import type { Direction } from './objects.js'

/** How a union tells from a plain object which one of its branches may take it. */
export interface Discriminator {
  /** The field that holds the tag. It is `undefined` where only one branch is an object. */
  key: string | undefined
  branches: Map<unknown, Shape>
  /** False if a tag is no string, since text can spell a number or a boolean in several ways. */
  worksOnText: boolean
}

/**
 * The discriminator of a union whose branches are objects or `null`, if it has one. It follows links, so it is for
 * a schema's first use and not the start.
 */
export function discriminatorOf(union: ShapeOf<'union'>, direction: Direction): Discriminator | undefined {
  // A library judges the value itself, and a union's own message replaces those of its branches.
  if (direction === 'convert' || ownMessage(union, 'anyOf') !== undefined) return undefined
  if (direction === 'out' && union.branches.some(isTransformed)) return undefined
  const branches = union.branches.filter((branch) => unlinked(branch).kind !== 'null')
  const objects = branches.map(unlinked).filter((shape) => shape.kind === 'object')
  if (objects.length === 0 || objects.length < branches.length) return undefined

  const tagFields = objects.map((shape) => tagFieldsOf(shape, direction))
  for (const { key } of tagFields[0]!) {
    const tags = tagFields.map((own) => own.find((field) => field.key === key)?.shape.schema.const)
    if (tags.includes(undefined) || new Set(tags).size < tags.length) continue
    return {
      key,
      branches: new Map(tags.map((tag, index) => [tag, branches[index]!])),
      worksOnText: tags.every((tag) => typeof tag === 'string'),
    }
  }
  if (branches.length > 1) return undefined
  return { key: undefined, branches: new Map([[undefined, branches[0]!]]), worksOnText: true }
}

/** The branch that a value names, or `undefined` if it names none or is no plain object. */
export function branchNamedBy(
  value: unknown,
  { key, branches }: Discriminator,
  direction: Direction,
): Shape | undefined {
  if (!(direction === 'out' ? isPlainResult(value) : isFields(value))) return undefined
  return branches.get(key === undefined ? undefined : (value as Record<string, unknown>)[key])
}

/** Whether a result has no other form than its fields. */
function isPlainResult(value: unknown): boolean {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return false
  return (value as { toJSON?: unknown }).toJSON === undefined && isOrdinary(value)
}

/** The fields that an object is sure to be refused without. */
export function neededFields({ fields }: ShapeOf<'object'>): Field[] {
  return fields
    .filter((field) => field.required && defaultOf(field.shape) === undefined)
    .filter((field) => spellingsOf(field).length === 1)
    .filter((field) => !alternatives(field.shape).some(({ kind }) => kind === 'undefined'))
}

/** The needed fields that have one possible value. */
export function tagFieldsOf(shape: ShapeOf<'object'>, direction: Direction): Field[] {
  return neededFields(shape).filter(
    (field) => field.shape.kind === 'literal' && !(direction === 'out' && isTransformed(field.shape)),
  )
}

/** On the way out, a transform runs before the type is tested, and so may make any value fit. */
export function isTransformed(shape: Shape): boolean {
  return shape.transform !== undefined || (shape.kind === 'link' && isTransformed(shape.target()))
}
