import type { Enum, Field, MapField, Message, Type } from 'protobufjs'
import { IrisError, messageOf } from '../errors/iris-error.js'
import { isRecord, rule } from '../plugin/options.js'
import { lazily } from '../plugin/peers.js'
import { Scalar, toPlain } from '../schemas/dialect.js'
import type { Limits } from '../schemas/limits.js'
import { Outline } from '../schemas/outline.js'
import { malformed, type Decoded, type Format, type MessageType } from './codec.js'
import { exactInteger } from './json.js'
import { base64Of, checkTree, toData, unwritable } from './tree.js'

type ProtoJson = typeof import('protobufjs/ext/protojson.js')

const loadProtoJson = lazily<ProtoJson>('protobufjs/ext/protojson.js')

function protoJson(): ProtoJson {
  try {
    return loadProtoJson()
  } catch (cause) {
    const message = "Protobuf needs version 8 of the package 'protobufjs'. Run: npm install protobufjs@8"
    throw new IrisError('IRIS_PEER_MISSING', message, { cause })
  }
}

/** It also loads the peer, so that its absence shows where the type is given. */
export const isMessageType = rule(
  "a protobufjs message type, as root.lookupType('Name') gives it",
  (value) => isRecord(value) && Array.isArray(value.fieldsArray) && protoJson() !== undefined,
)

export const protobufFormat: Format = {
  name: 'protobuf',
  mediaTypes: [
    'application/x-protobuf',
    'application/protobuf',
    'application/vnd.google.protobuf',
    'application/x-google-protobuf',
  ],
  isBinary: true,
  // The bytes mean nothing until `readMessage` is given their type.
  read: ({ bytes }) => ({ dialect: 'typed', tree: bytes }),
  write: (value, { message }) => (message as Type).encode(toMessage(message as Type, value)).finish(),
}

/** Only for writing: a body in this form is parsed as JSON, and then handed to `readMessage`. */
export const protoJsonFormat: Format = {
  name: 'protobuf-json',
  mediaTypes: ['application/json'],
  write: (value, { message }) => protoJson().toJsonString(message as Type, toMessage(message as Type, value)),
}

function toMessage(type: Type, value: unknown): Message {
  if (value instanceof type.ctor) return value as Message
  try {
    return fromJson(type, value)
  } catch (error) {
    throw unwritable(`Protobuf as ${type.fullName.slice(1)}`, messageOf(error), error)
  }
}

function fromJson(type: Type, value: unknown): Message {
  const asJson = (leaf: unknown): unknown =>
    typeof leaf === 'bigint' ? String(leaf) : leaf instanceof Uint8Array ? base64Of(leaf) : leaf
  return protoJson().fromJson(type, knownFields(type, toData(value, asJson)))
}

const isMessage = (type: Field['resolvedType']): type is Type => type !== null && 'fieldsArray' in type
const isWellKnown = (type: Type): boolean => type.fullName.startsWith('.google.protobuf.')

/** The library can drop unknown fields too, but then it drops a misspelt enum value with them. */
function knownFields(type: Type, data: unknown): unknown {
  if (!isRecord(data) || isWellKnown(type)) return data
  const known = type.fieldsArray.flatMap((field) => {
    const inner = field.resolve().resolvedType
    const prune = (item: unknown): unknown => (isMessage(inner) ? knownFields(inner, item) : item)
    const names = [...new Set([field.name, field.protoName, field.jsonName])]
    return names
      .filter((name) => name !== undefined && Object.hasOwn(data, name))
      .map((name) => [name, eachItem(field, data[name], prune)] as const)
  })
  return Object.fromEntries(known)
}

/** Maps a field's value, or each one that it holds if it is a list or a map. */
function eachItem(
  field: Field,
  value: unknown,
  change: (item: unknown, key: string | number) => unknown,
): unknown {
  if (field.repeated) return Array.isArray(value) ? value.map(change) : value
  if (!field.map) return change(value, '')
  return isRecord(value)
    ? Object.fromEntries(Object.entries(value).map(([key, item]) => [key, change(item, key)]))
    : value
}

/** Reads a message from its bytes, or from the parsed tree of its JSON form. */
export function readMessage(given: MessageType, source: unknown, limits: Limits): Decoded {
  const type = given as Type
  let message: Message
  try {
    // By way of bytes, so that both forms give messages of one make, with their defaults.
    message = type.decode(
      source instanceof Uint8Array ? source : type.encode(fromJson(type, source)).finish(),
    )
  } catch (error) {
    if (error instanceof IrisError) throw error
    const form = source instanceof Uint8Array ? 'Protobuf' : 'Protobuf JSON'
    throw malformed(
      `${form} for ${type.name}`,
      /utf-?8/i.test(messageOf(error)) ? 'a string is not valid UTF-8' : undefined,
      error,
    )
  }
  const tree = checkTree(treeOf(type, message, undefined), limits)
  return {
    dialect: 'typed',
    tree,
    treeFor: (shape) => treeOf(type, message, Outline.of(shape)),
    plain: () => toPlain(tree),
  }
}

/** The wire leaves out a zero. It is put back, unless the schema allows the field to be absent. */
function treeOf(type: Type, message: Message, outline: Outline | undefined): unknown {
  const values = message as object as Record<string, unknown>
  if (isWellKnown(type)) {
    const { value: wrapped } = type.fields
    if (type.name.endsWith('Value') && wrapped) return leafOf(wrapped.resolve(), values.value, undefined)
    try {
      return protoJson().toJson(type, message)
    } catch (error) {
      throw malformed('Protobuf', `a ${type.name} is out of range`, error)
    }
  }
  const fields: Record<string, unknown> = {}
  for (const field of type.fieldsArray) {
    const { name, repeated, map } = field.resolve()
    const value = map ? withPlainKeys(field, values[name] as object) : values[name]
    const inner = outline?.field(name)
    const isRequired = outline?.required().some(({ key }) => key === name) ?? true
    const isSet =
      repeated || map ? Object.keys(value ?? {}).length > 0 : Object.hasOwn(values, name) && value != null
    const hasZero = repeated || map || !(field.hasPresence || isMessage(field.resolvedType))
    if (isSet || (isRequired && hasZero)) {
      const outlineAt = (key: string | number): Outline | undefined =>
        repeated ? inner?.item(key as number) : map ? inner?.field(key as string) : inner
      fields[name] = eachItem(field, value, (item, key) => leafOf(field, item, outlineAt(key)))
    } else if (isRequired && inner?.has('null')) fields[name] = null
  }
  return fields
}

/** The decoder keys a map by the eight bytes of a 64-bit integer, not by its digits. */
function withPlainKeys(field: Field, map: object): object {
  const { keyType } = field as Field & Pick<MapField, 'keyType'>
  if (!keyType.endsWith('64')) return map
  const read = keyType === 'uint64' || keyType === 'fixed64' ? 'readBigUInt64LE' : 'readBigInt64LE'
  return Object.fromEntries(
    Object.entries(map).map(([key, item]) => [String(Buffer.from(key, 'latin1')[read]()), item]),
  )
}

function leafOf({ type, resolvedType }: Field, value: unknown, outline: Outline | undefined): unknown {
  if (isMessage(resolvedType)) return treeOf(resolvedType, value as Message, outline)
  if (resolvedType !== null) {
    // Its name where a string is wanted, and otherwise its number.
    const name = (resolvedType satisfies Enum).valuesById[value as number]
    return name === undefined ? value : new Scalar(name, value)
  }
  if (type.endsWith('64')) return exactInteger(String(value), 20)
  if (type === 'bytes') return Uint8Array.from(value as Uint8Array)
  if (type !== 'float') return value
  // 0.1 as a float is 0.10000000149 as a double.
  const shorter = [6, 7, 8, 9].map((digits) => Number((value as number).toPrecision(digits)))
  return shorter.find((each) => Math.fround(each) === Math.fround(value as number)) ?? value
}
