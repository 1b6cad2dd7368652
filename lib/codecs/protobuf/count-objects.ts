import type { Field, Type } from 'protobufjs'
import { memoized } from '../../core/helpers.js'
import { BYTES_WEIGHT } from '../../schemas/limits.js'
import { type ObjectCounter } from '../codec.js'
import { isMessage } from './message-reader.js'

const [VARINT, FIXED64, LENGTH, START_GROUP, END_GROUP, FIXED32] = [0, 1, 2, 3, 4, 5]

/** What one message counts for: protobufjs gives it an empty list or map for each such field, sent or not. */
export const weightOf = memoized(
  (type: Type): number => 1 + type.fieldsArray.filter(({ repeated, map }) => repeated || map).length / 4,
)

/** Counts what decoding would build, without building it. It is lenient: the decoder reports bad bytes. */
export function countObjects(root: Type, bytes: Uint8Array, objects: ObjectCounter): void {
  let at = 0

  function varint(): number {
    let value = 0
    for (let scale = 1; at < bytes.length && scale < 2 ** 70; scale *= 128) {
      const byte = bytes[at++]!
      if (scale < 2 ** 32) value += (byte & 0x7f) * scale
      if (byte < 0x80) break
    }
    return value >>> 0
  }

  const text = (start: number, end: number): string => Buffer.from(bytes.subarray(start, end)).toString()

  /** Reads a message of `type`, an entry of `map`, or with neither an unknown group. Returns an entry's key. */
  function scan(type: Type | undefined, map: Field | undefined, end: number): number {
    if (type !== undefined) objects.add(weightOf(type))
    let [key, highestKey] = [0, 0]
    let typeUrl = ''
    let packed: [start: number, end: number] | undefined
    while (at < end) {
      const tag = varint()
      const [id, wireType] = [tag >>> 3, tag & 7]
      if (wireType === END_GROUP) break
      const field = type?.fieldsById[id]?.resolve() ?? (id === 2 ? map : undefined)
      const inner = field !== undefined && isMessage(field.resolvedType) ? field.resolvedType : undefined
      const isKey = map !== undefined && id === 1
      if (wireType === START_GROUP) {
        scan(inner, undefined, end)
      } else if (wireType === VARINT) {
        const value = varint()
        if (isKey) key = value
      } else if (wireType === FIXED32 || wireType === FIXED64) {
        if (isKey) key = bytes[at]! + bytes[at + 1]! * 256
        at += wireType === FIXED32 ? 4 : 8
      } else if (wireType === LENGTH) {
        const next = Math.min(varint() + at, end)
        if (isKey) key = next - at <= 4 ? Number(text(at, next)) : 0
        else if (type !== undefined && field?.map) {
          if (inner !== undefined) objects.add(weightOf(inner) - 1) // An entry with no value gets an empty message.
          const entryKey = scan(undefined, field, next)
          if (entryKey < 2048 && entryKey > highestKey) highestKey = entryKey
        } else if (inner !== undefined) scan(inner, undefined, next)
        else if (field?.type === 'bytes') objects.add(next > at ? BYTES_WEIGHT : 1)
        if (type?.name === 'Any' && id === 1) typeUrl = text(at, next)
        if (type?.name === 'Any' && id === 2) packed = [at, next]
        at = next
      }
    }
    // The decoder sets a map's keys itself, and a small integer key costs memory in proportion; see `setMember`.
    objects.add(highestKey >>> 5)
    if (packed !== undefined) {
      const content = root.root.lookup(typeUrl.slice(typeUrl.lastIndexOf('/') + 1))
      if (content !== null && 'fieldsById' in content)
        countObjects(content as Type, bytes.subarray(...packed), objects)
    }
    return key
  }

  scan(root, undefined, bytes.length)
}
