// Takes apart the lists and objects that come as one text: with delimiters, or as JSON.
import type { FastifyRequest } from 'fastify'
import { ObjectCounter } from '../../lib/codecs/codec.js'
import { newFields, type Fields } from '../../lib/codecs/form.js'
import { readJsonField } from '../../lib/codecs/json.js'
import { HttpError, type Location } from '../../lib/core/http-error.js'
import type { Binder } from '../../lib/schemas/bind/binder.js'
import { placeOf } from '../../lib/schemas/bind/form-keys.js'
import { explained } from '../../lib/schemas/dialects/index.js'
import { Outline } from '../../lib/schemas/outline.js'
import { childrenOf, spellingsOf, type Shape } from '../../lib/schemas/shape.js'
import {
  checkStyles,
  isNested,
  isStructured,
  styleOf,
  takesText,
  type Style,
} from '../../lib/schemas/styles.js'
import { isFields } from '../../lib/schemas/values.js'
import { splitterFor, type Split } from './delimiters.js'

/** Gives the flat fields of one part of a request, with each packed value as a list or an object. `source` is not changed. */
type Unpack = (source: unknown, request: FastifyRequest) => unknown
/** Gives `undefined` for text that is not JSON. */
type Parse = (text: string) => unknown

const POISONING = { protoAction: 'error', constructorAction: 'error' } as const

export function unpackerFor(binder: Binder, location: Location): Unpack {
  const { shape, limits, outline: root } = binder
  explained(`The schema of the ${location}`, () => checkStyles(shape, location))
  const hasPairs = location === 'query' || location === 'body'
  const styles = new Map<string, Style>()
  for (const field of [...root.declared.values()].flat()) {
    const style = styleOf(shape, field.shape, location)
    if (style === undefined || (hasPairs && style.explode && !mayHoldJson(Outline.of(field.shape)))) continue
    for (const key of spellingsOf(field)) styles.set(key, style)
  }
  if (styles.size === 0 && !root.shapes.flatMap(undeclaredOf).some((each) => isStructured(Outline.of(each))))
    return (source) => source

  return (source, request) => {
    if (!isFields(source)) return source
    let objects: ObjectCounter | undefined
    let split: Split | undefined
    let copy: Fields | undefined
    const parse: Parse = (text) => {
      objects ??= new ObjectCounter(binder.maxObjects(request.routeOptions.bodyLimit))
      try {
        return readJsonField(text, { limits, poisoning: POISONING }, objects)
      } catch (error) {
        // The text stays, and the schema says what it expected there.
        if (error instanceof HttpError && error.statusCode === 400) return undefined
        throw error
      }
    }

    function read(key: string, given: unknown): unknown {
      const style = styles.get(key)
      const isDelimited = hasPairs ? style?.explode === false && style.style !== 'json' : style !== undefined
      const values = Array.isArray(given) ? (given as unknown[]) : [given]
      if (!isDelimited && !values.some(looksLikeJson)) return given
      const place = hasPairs ? placeOf(root, key, limits.depth)?.outline : root.field(key)
      if (place === undefined || takesText(place)) return given
      if (!isDelimited) return fromJson(given, place, !root.declares(key) && !key.endsWith('[]'), parse)
      if (!values.every((each) => typeof each === 'string')) return given
      const mayBeJson = style!.style === 'json' || !place.isList()
      const parsed = mayBeJson && looksLikeJson(given) ? parse(given) : undefined
      if (parsed !== undefined) return parsed
      split ??= splitterFor(request, location)
      const pieces = values.flatMap((text, index) => split!(text, style!.style, key, index))
      if (pieces.length === 1 && (place.isScalar() || (place.has('null') && given === 'null'))) return given
      return place.isList() ? pieces : (fromPairs(pieces, style!.explode) ?? given)
    }

    for (const key of Object.keys(source)) {
      const value = read(key, source[key])
      if (value !== source[key]) (copy ??= Object.assign(newFields(), source))[key] = value
    }
    return copy ?? source
  }
}

function mayHoldJson(place: Outline): boolean {
  return place.has('object') || isNested(place)
}

/** The shapes for the keys that an object does not name. */
function undeclaredOf(shape: Shape): Shape[] {
  return shape.kind === 'object' ? childrenOf(shape).slice(shape.fields.length) : []
}

function looksLikeJson(value: unknown): value is string {
  return typeof value === 'string' && /^\s*[[{]/.test(value)
}

/** A list at the top comes item by item, under a repeated key. One inside an object, `isInner`, comes whole. */
function fromJson(given: unknown, place: Outline, isInner: boolean, parse: Parse): unknown {
  if (Array.isArray(given)) {
    return given.map((each: unknown, index) => {
      const item = place.item(index)
      return (looksLikeJson(each) && isStructured(item) && !takesText(item) ? parse(each) : undefined) ?? each
    })
  }
  const item = place.item(0)
  const mayBeJson = place.has('object') || (place.isList() && (isInner || !takesText(item)))
  const parsed = mayBeJson ? parse(given as string) : undefined
  if (parsed === undefined) return given
  if (!Array.isArray(parsed)) return place.has('object') || !takesText(item) ? parsed : given
  if (!isInner) return isOneItem(parsed, place) ? [parsed] : parsed
  const wantsStrings = !place.has('tuple') && item.shapes.every(({ kind }) => kind === 'string')
  return wantsStrings && parsed.some((each) => typeof each !== 'string') ? given : parsed
}

/** Whether a list that came alone is the one item of a list of lists, and not the whole. */
export function isOneItem(list: readonly unknown[], place: Outline): boolean {
  const item = place.item(0)
  if (!item.isList()) return false
  return !Array.isArray(list[0]) || isOneItem(list[0], item)
}

/** An object from `key,value,key,value`, or with `explode` from `key=value,key=value`. */
function fromPairs(pieces: readonly string[], explode: boolean): Fields | undefined {
  const flat = explode ? pieces.flatMap((piece) => /^([^=]*)=(.*)$/s.exec(piece)?.slice(1) ?? []) : pieces
  if (explode ? flat.length !== pieces.length * 2 : flat.length % 2 !== 0) return undefined
  const fields = newFields()
  for (let index = 0; index < flat.length; index += 2) {
    const key = flat[index]!
    if (key === '__proto__' || key in fields) return undefined
    fields[key] = flat[index + 1]
  }
  return fields
}
