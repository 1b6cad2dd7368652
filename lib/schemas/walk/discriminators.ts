import { isOrdinary } from '../../core/built-ins.js'
import {
  alternatives,
  defaultOf,
  descendants,
  isReadOnly,
  isWriteOnly,
  spellingsOf,
  unlinked,
  type Field,
  type Shape,
  type ShapeOf,
} from '../shape.js'
import { isFields } from '../values.js'
import { ownMessage } from './context.js'
import type { Direction } from './objects.js'

/** How a union tells from a plain object or list which one of its branches may take it. */
export interface Discriminator {
  /** The field that holds an object's tag. It is `undefined` where the branches have none. */
  key: string | undefined
  /** The branches for objects, by tag. A lone branch with no tag stands under `undefined`. */
  objects: Map<unknown, Shape>
  /** The branch for lists, if there is just one. */
  list: Shape | undefined
  /** Text can spell a scalar or a list in several ways, so this needs objects with string tags, and at most `null` besides. */
  worksOnText: boolean
}

/** The kinds that refuse every plain object and list that is not from a text source. */
const SCALARS: readonly Shape['kind'][] = ['null', 'string', 'number', 'integer', 'boolean', 'literal']

/** The discriminator of a union, if it has one. It follows links, so it is for a schema's first use and not the start. */
export function discriminatorOf(union: ShapeOf<'union'>, direction: Direction): Discriminator | undefined {
  // A library judges the value itself, and a union's own message replaces those of its branches.
  if (direction === 'convert' || ownMessage(union, 'anyOf') !== undefined) return undefined
  if (direction === 'out' && union.branches.some(isTransformed)) return undefined
  const ofKind = (...kinds: readonly Shape['kind'][]): Shape[] =>
    union.branches.filter((branch) => kinds.includes(unlinked(branch).kind))
  const isAll = (...kinds: readonly Shape['kind'][]): boolean =>
    ofKind(...kinds).length === union.branches.length
  if (!isAll('object', 'array', 'tuple', ...SCALARS)) return undefined
  // Only trying the branches remembers outcomes. Without that, each level of a recursive value would double the work.
  if ([...descendants(union)].some(readsTwice)) return undefined

  const { key, objects } = byTag(ofKind('object'), direction)
  const lists = ofKind('array', 'tuple')
  const list = lists.length === 1 ? lists[0] : undefined
  if (objects.size === 0 && list === undefined) return undefined
  const hasTextTags = key === undefined || [...objects.keys()].every((tag) => typeof tag === 'string')
  return { key, objects, list, worksOnText: hasTextTags && isAll('object', 'null') }
}

/** Whether a shape may run several steps on one value. */
function readsTwice(shape: Shape): boolean {
  return shape.kind === 'all' || (shape.kind === 'object' && shape.patterns.length > 1)
}

/** Finds a field in which each of these objects has a literal of its own. */
function byTag(branches: readonly Shape[], direction: Direction): Pick<Discriminator, 'key' | 'objects'> {
  const tagFields = branches.map((branch) => tagFieldsOf(unlinked(branch) as ShapeOf<'object'>, direction))
  for (const { key } of tagFields[0] ?? []) {
    const tags = tagFields.map((own) => own.find((field) => field.key === key)?.shape.schema.const)
    if (!tags.includes(undefined) && new Set(tags).size === tags.length)
      return { key, objects: new Map(tags.map((tag, index) => [tag, branches[index]!])) }
  }
  return { key: undefined, objects: new Map(branches.length === 1 ? [[undefined, branches[0]!]] : []) }
}

/** The branch for a value, or `undefined` if the discriminator cannot tell. */
export function branchFor(
  value: unknown,
  { key, objects, list }: Discriminator,
  direction: Direction,
): Shape | undefined {
  if (typeof value !== 'object' || value === null) return undefined
  const isOut = direction === 'out'
  if (isOut && (value as { toJSON?: unknown }).toJSON !== undefined) return undefined
  if (Array.isArray(value)) return list
  if (!(isOut ? isOrdinary(value) : isFields(value))) return undefined
  return objects.get(key === undefined ? undefined : (value as Record<string, unknown>)[key])
}

/** The fields that an object is sure to be refused without. */
export function neededFields({ fields }: ShapeOf<'object'>): Field[] {
  return fields
    .filter((field) => field.required && defaultOf(field.shape) === undefined && !isReadOnly(field.shape))
    .filter((field) => spellingsOf(field).length === 1)
    .filter((field) => !alternatives(field.shape).some(({ kind }) => kind === 'undefined'))
}

/** The needed fields that have one possible value. */
export function tagFieldsOf(shape: ShapeOf<'object'>, direction: Direction): Field[] {
  return neededFields(shape).filter(
    ({ shape }) =>
      shape.kind === 'literal' && !(direction === 'out' && (isTransformed(shape) || isWriteOnly(shape))),
  )
}

/** On the way out, a transform runs before the type is tested, and so may make any value fit. */
export function isTransformed(shape: Shape): boolean {
  return shape.transform !== undefined || (shape.kind === 'link' && isTransformed(shape.target()))
}
