// What a schema library does not do for a request: it knows no `readOnly` and no PATCH, and may hand out one
// default to all. So its input and its result are amended. Neither is changed in place.
import { setMember } from '../../compat/index-keys.js'
import { IrisError } from '../../core/errors.js'
import { fromPointerStep, isRecord } from '../../core/helpers.js'
import { Outline } from '../outline.js'
import {
  alternatives,
  defaultOf,
  descendants,
  isReadOnly,
  membersOf,
  type Field,
  type Shape,
} from '../shape.js'
import { freshCopy, isFields } from '../values.js'
import { ValidationFailure } from '../walk/context.js'
import type { Vocabulary } from './constraints.js'
import { sampleOf } from './samples.js'

type Fields = Record<string, unknown>

/** The kinds whose values a handler cannot change. */
const SCALARS = new Set(['null', 'undefined', 'boolean', 'number', 'integer', 'bigint', 'string', 'literal'])

/** Amends the values of one schema. */
export class LibraryFields {
  readonly #outline: Outline
  readonly #dropsFields: boolean
  readonly #mayShareDefaults: boolean
  /** A library refuses an object without its required fields, so it is shown these, which its result then loses. */
  readonly #samples = new Map<Field, unknown>()

  /** It throws a plain `Error` where it needs a sample and finds none. */
  constructor(root: Shape, vocabulary: Vocabulary, takesReadOnly: boolean) {
    const shapes = [...descendants(root)]
    const fields = shapes.flatMap((shape) => (shape.kind === 'object' ? shape.fields : []))
    this.#outline = Outline.of(root)
    this.#dropsFields = !takesReadOnly && shapes.some(({ schema }) => schema.readOnly === true)
    // Effect's JSON Schema shows no default, so any optional field may have one.
    this.#mayShareDefaults =
      root.kind === 'any' ||
      fields.some(
        ({ required, shape }) => !required && alternatives(shape).some(({ kind }) => !SCALARS.has(kind)),
      ) ||
      shapes.some(hasObjectDefault)
    // A part of an `allOf` may only list the fields that it requires.
    const listed = shapes.flatMap(({ kind, schema }) => (kind === 'any' ? (schema.required ?? []) : []))
    for (const field of this.#dropsFields ? fields : []) {
      if (!(field.required || listed.includes(field.key)) || !isReadOnly(field.shape)) continue
      const sample = sampleOf(field.shape, vocabulary)
      if (sample === undefined)
        throw new Error(
          `its library requires the readOnly field '${field.key}'. Make it optional, or give it 'examples'`,
        )
      this.#samples.set(field, sample)
    }
  }

  /** Whether `before` and `after` have anything to do. */
  applyTo(given: unknown, isPatch: boolean): boolean {
    return isPatch || this.#dropsFields || this.#mayShareDefaults || given === undefined
  }

  /** Gives the library's input, and the function that makes the outcome of binding out of the library's. */
  amend(given: unknown, isPatch: boolean): { input: unknown; finish: (result: unknown) => unknown } {
    /** The samples that the result must still show. Of several objects, the library may take one that drops them. */
    let samplesLeft = 0

    const before = (value: unknown, outline: Outline): unknown => {
      if (Array.isArray(value)) return value.map((item, index) => before(item, outline.item(index)))
      if (!isFields(value) || !outline.has('object')) return value
      const place = branchFor(value, outline)
      const copy: Fields = {}
      for (const key of Object.keys(value)) {
        if (key === '__proto__' || place.objects.some((object) => membersOf(object, key).some(isReadOnly)))
          continue
        setMember(copy, key, before(value[key], place.field(key)))
      }
      for (const field of this.#sampledIn(place)) {
        copy[field.key] = this.#samples.get(field)
        if (place.objects.length === 1) samplesLeft++
      }
      return copy
    }

    const after = (result: unknown, sent: unknown, outline: Outline, leavesOut: boolean): unknown => {
      if (typeof result !== 'object' || result === null) return result
      if (sent === undefined || sent === null) return freshCopy(result)
      if (Array.isArray(result) && Array.isArray(sent)) {
        const items = result.map((item, index) => after(item, sent[index], outline.item(index), false))
        return items.every((item, index) => item === result[index]) ? result : items
      }
      if (!isRecord(result) || !isFields(sent)) return result
      const place = branchFor(sent, outline)
      if (leavesOut) refuseMovedDefault(result, sent, place)
      const samples = this.#sampledIn(place)
      let copy: Fields | undefined
      for (const key of Object.keys(result)) {
        const fields = place.declared.get(key) ?? []
        const member = Object.hasOwn(sent, key) ? sent[key] : undefined
        const isSample = samples.some((field) => field.key === key)
        if (isSample && place.objects.length === 1) samplesLeft--
        if (isSample || (leavesOut && member === undefined && fields.some(isOptionalInBody))) {
          delete (copy ??= shallowCopy(result))[key]
          continue
        }
        const amended = after(result[key], member, place.field(key), leavesOut)
        // A library may also fall back on its default for a value that it refuses.
        const value =
          member !== undefined && fields.some(({ shape }) => hasObjectDefault(shape))
            ? freshCopy(amended)
            : amended
        if (!Object.is(value, result[key])) (copy ??= shallowCopy(result))[key] = value
      }
      return copy ?? result
    }

    const input = this.#dropsFields ? before(given, this.#outline) : given
    const finish = (result: unknown): unknown => {
      if (result instanceof ValidationFailure) {
        const refused = result.issues.find(({ pointer }) => this.#isSampled(pointer))
        if (refused === undefined) return result
        const message = `A rule needs the readOnly field at '${refused.pointer}', which a request lacks. Make the field optional, or give it 'examples'.`
        throw new IrisError('IRIS_SCHEMA', message)
      }
      const isWhole = hasObjectDefault(this.#outline.shapes[0])
      const value = after(isWhole ? freshCopy(result) : result, input, this.#outline, isPatch)
      if (samplesLeft <= 0) return value
      throw new IrisError(
        'IRIS_SCHEMA',
        'A transform has moved a readOnly field, which a request lacks. Make the field optional.',
      )
    }
    return { input, finish }
  }

  #isSampled(pointer: string): boolean {
    const keys = pointer.split('/').slice(1).map(fromPointerStep)
    const last = keys.pop() ?? ''
    const parent = keys.reduce(
      (at, key) => (at.isList() ? at.item(Number(key)) : at.field(key)),
      this.#outline,
    )
    return parent.declared.get(last)?.every((field) => this.#samples.has(field)) ?? false
  }

  #sampledIn({ declared }: Outline): Field[] {
    if (this.#samples.size === 0) return []
    return [...declared.values()].flatMap((fields) => fields.find((field) => this.#samples.has(field)) ?? [])
  }
}

function hasObjectDefault(shape: Shape | undefined): boolean {
  const fallback = shape && defaultOf(shape)?.()
  return typeof fallback === 'object' && fallback !== null
}

/** A default that a transform has put under another key cannot be left out, and would overwrite what is stored. */
function refuseMovedDefault(
  result: Fields,
  sent: Fields,
  { objects: [object, other], declared }: Outline,
): void {
  if (object === undefined || other !== undefined) return
  if (Object.keys(result).every((key) => declared.has(key) || Object.hasOwn(sent, key))) return
  const moved = object.fields.find(
    (field) =>
      isOptionalInBody(field) &&
      defaultOf(field.shape) !== undefined &&
      !Object.hasOwn(sent, field.key) &&
      !Object.hasOwn(result, field.key),
  )
  if (moved === undefined) return
  const message = `A transform has moved the default of '${moved.key}', which this PATCH left out. Give the PATCH a schema without that default.`
  throw new IrisError('IRIS_SCHEMA', message)
}

/** A field of `Input` may be from another part of the request. */
function isOptionalInBody({ required, shape }: Field): boolean {
  return !required && (shape.schema.in ?? 'body') === 'body'
}

/** The outline of the one object whose tags a value has, or else that of all. */
function branchFor(value: Fields, outline: Outline): Outline {
  if (outline.objects.length < 2) return outline
  const [match, other] = outline.objects.filter(({ fields }) =>
    fields.every(
      ({ key, shape }) =>
        shape.kind !== 'literal' || (value[key] ?? shape.schema.const) === shape.schema.const,
    ),
  )
  return match === undefined || other !== undefined ? outline : outline.only(match)
}

/** An instance keeps its class, and a frozen object's copy can be changed. */
function shallowCopy(object: Fields): Fields {
  return Object.setPrototypeOf({ ...object }, Object.getPrototypeOf(object) as object | null) as Fields
}
