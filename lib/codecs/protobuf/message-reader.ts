import type { Enum, Field, Long, MapField, Message, Type } from 'protobufjs'
import { setMember } from '../../compat/index-keys.js'
import { IrisError } from '../../core/errors.js'
import { memoized } from '../../core/helpers.js'
import { exactInteger } from '../../core/json.js'
import packages from '../../core/packages.cjs'
import { Outline } from '../../schemas/outline.js'
import { spellingsOf } from '../../schemas/shape.js'
import { Scalar } from '../../schemas/values.js'
import { malformed, namesPrototype, type ObjectCounter } from '../codec.js'

export const isMessage = (type: Field['resolvedType']): type is Type => type !== null && 'fieldsArray' in type
export const isWellKnown = (type: Type): boolean => type.fullName.startsWith('.google.protobuf.')

/** What a field counts for under `limits.objects` when the body leaves it out and it gets its default. */
const FILLED_WEIGHT = 1 / 4

export function protoJson(): Exclude<ReturnType<typeof packages.protoJson>, Error> {
  const loaded = packages.protoJson()
  if (!(loaded instanceof Error)) return loaded
  const message = "Protobuf needs version 8 of the package 'protobufjs'. Run: npm install protobufjs@8"
  throw new IrisError('IRIS_PEER_MISSING', message, { cause: loaded })
}

/** A field that gets a value if the body has none of `names`, which are its own and those of its key's aliases. */
interface Filled {
  field: Field
  names: readonly string[]
  isNull: boolean
}

/**
 * Protobuf does not transmit a field that has its default value (0, '', false). Such a field is
 * filled in, unless the schema allows it to be absent.
 */
function filledFields(type: Type, outline: Outline | undefined): Filled[] {
  return type.fieldsArray.flatMap((field) => {
    const { name, repeated, map } = field.resolve()
    const required = outline?.required().map(spellingsOf) ?? [[name]]
    const names = required.find((each) => each.includes(name))
    const isNull = !repeated && !map && (field.hasPresence || isMessage(field.resolvedType))
    return names === undefined || (isNull && !outline?.field(name).has('null'))
      ? []
      : { field, names, isNull }
  })
}

const filledBy = memoized((type: Type) =>
  memoized((key: Outline | Type) => filledFields(type, key instanceof Outline ? key : undefined)),
)

/** An enum's names where a string is wanted, and otherwise its numbers. Each takes a byte on the wire, so trees share them. */
const scalarsOf = memoized(
  ({ valuesById }: Enum) =>
    new Map(Object.entries(valuesById).map(([id, name]) => [+id, new Scalar(name, +id)])),
)

/** Makes the tree of one decoded message, and empties the message's lists as it goes. */
export class MessageReader {
  /** Empty bytes take two bytes on the wire and far more as an object, so the tree shares one. */
  #noBytes: Uint8Array | undefined

  constructor(private readonly objects: ObjectCounter) {}

  treeOf(type: Type, message: Message, outline: Outline | undefined): unknown {
    this.objects.add(1)
    const values = message as object as Record<string, unknown>
    if (isWellKnown(type)) {
      const { value: wrapped } = type.fields
      if (type.name.endsWith('Value') && wrapped)
        return this.#leafOf(wrapped.resolve(), values.value, undefined)
      try {
        return protoJson().toJson(type, message)
      } catch (error) {
        throw malformed('Protobuf', `a ${type.name} is out of range`, error)
      }
    }
    // Only the fields that were sent or are filled in are visited, since a type may have hundreds more.
    const fields: Record<string, unknown> = {}
    for (const name of Object.keys(values)) {
      const field = type.fields[name]
      if (field && isSet(field, values[name]))
        fields[name] = this.#fieldOf(field, values[name], outline?.field(name))
    }
    for (const { field, names, isNull } of filledBy(type)(outline ?? type)) {
      if (names.some((name) => Object.hasOwn(fields, name))) continue
      fields[field.name] = isNull ? null : this.#fieldOf(field, values[field.name], undefined)
      if (!field.repeated && !field.map) this.objects.add(FILLED_WEIGHT)
    }
    return fields
  }

  #fieldOf(field: Field, value: unknown, outline: Outline | undefined): unknown {
    if (field.repeated || field.map) this.objects.add(1)
    if (field.repeated) {
      return (value as unknown[]).map((item, index, items) => {
        if (typeof item === 'object') items[index] = undefined
        return this.#leafOf(field, item, outline?.item(index))
      })
    }
    if (!field.map) return this.#leafOf(field, value, outline)
    const entries = {}
    for (const [key, item] of entriesOf(field, value as object)) {
      if (key === '__proto__') throw namesPrototype()
      setMember(entries, key, this.#leafOf(field, item, outline?.field(key)))
    }
    return entries
  }

  #leafOf({ type, resolvedType }: Field, value: unknown, outline: Outline | undefined): unknown {
    if (isMessage(resolvedType)) return this.treeOf(resolvedType, value as Message, outline)
    if (resolvedType !== null) return scalarsOf(resolvedType).get(value as number) ?? value
    if (type.endsWith('64')) {
      // Writing the digits of a `Long` is slow, and most need only their lower half.
      const { low, high } = value as Partial<Long>
      return high === 0 ? low! >>> 0 : exactInteger(String(value), 20)
    }
    if (type === 'bytes') {
      const bytes = value as Uint8Array
      return bytes.length === 0 ? (this.#noBytes ??= new Uint8Array()) : Uint8Array.from(bytes)
    }
    if (type !== 'float') return value
    if (value === 0) return 0
    // 0.1 as a float is 0.10000000149 as a double, so the shortest number that gives the same float is taken.
    for (let digits = 6; digits <= 9; digits++) {
      const shorter = Number((value as number).toPrecision(digits))
      if (Math.fround(shorter) === Math.fround(value as number)) return shorter
    }
    return value
  }
}

function isSet({ repeated, map }: Field, value: unknown): boolean {
  if (repeated) return (value as unknown[]).length > 0
  return map ? Object.keys(value as object).length > 0 : value != null
}

/** The decoder keys a map by the eight bytes of a 64-bit integer, not by its digits. */
function entriesOf(field: Field, map: object): [string, unknown][] {
  const { keyType } = field as Field & Pick<MapField, 'keyType'>
  if (!keyType.endsWith('64')) return Object.entries(map)
  const read = keyType === 'uint64' || keyType === 'fixed64' ? 'readBigUInt64LE' : 'readBigInt64LE'
  return Object.entries(map).map(([key, item]) => [String(Buffer.from(key, 'latin1')[read]()), item])
}
