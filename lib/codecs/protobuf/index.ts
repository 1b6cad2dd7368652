import type { Field, Message, Type } from 'protobufjs'
import { IrisError, messageOf } from '../../core/errors.js'
import { HttpError } from '../../core/http-error.js'
import { isRecord, memoized } from '../../core/helpers.js'
import { rule } from '../../core/options.js'
import type { Limits } from '../../schemas/limits.js'
import { Outline } from '../../schemas/outline.js'
import type { Shape } from '../../schemas/shape.js'
import { toPlain } from '../../schemas/values.js'
import { malformed, ObjectCounter, type Decoded, type Format, type MessageType } from '../codec.js'
import { base64Of, checkTree, toData, unwritable } from '../tree.js'
import { countObjects, weightOf } from './count-objects.js'
import { isMessage, isWellKnown, MessageReader, protoJson } from './message-reader.js'

/** The test also loads protobufjs, so that a missing peer is reported where the type is given. */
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
  read: ({ bytes }) => ({ mode: 'typed', tree: bytes }),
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
    return fromJson(type, value, new ObjectCounter(Infinity))
  } catch (error) {
    throw unwritable(`Protobuf as ${type.fullName.slice(1)}`, messageOf(error), error)
  }
}

function fromJson(type: Type, value: unknown, objects: ObjectCounter): Message {
  const asJson = (leaf: unknown): unknown =>
    typeof leaf === 'bigint' ? String(leaf) : leaf instanceof Uint8Array ? base64Of(leaf) : leaf
  return protoJson().fromJson(type, knownFields(type, toData(value, asJson), objects))
}

/** Drops unknown fields. The option of protobufjs for that would also drop a misspelt enum value. */
function knownFields(type: Type, data: unknown, objects: ObjectCounter): unknown {
  if (isWellKnown(type)) objects.add(countValues(data))
  if (!isRecord(data) || isWellKnown(type)) return data
  objects.add(weightOf(type))
  const fields = fieldsBySpelling(type)
  const known: Record<string, unknown> = {}
  for (const name of Object.keys(data)) {
    const field = fields.get(name)
    if (field === undefined) continue
    // Each 64-bit integer of a list becomes a `Long` object.
    if (field.type.endsWith('64') && Array.isArray(data[name])) objects.add(data[name].length)
    const inner = field.resolvedType
    known[name] = isMessage(inner)
      ? eachItem(field, data[name], (item) => knownFields(inner, item, objects))
      : data[name]
  }
  return known
}

/** In a `Struct` or a `Value`, each JSON value becomes a message. */
function countValues(data: unknown): number {
  if (typeof data !== 'object' || data === null) return 1
  return Object.values(data).reduce((count: number, member) => count + countValues(member), 1)
}

const fieldsBySpelling = memoized((type: Type): Map<string | undefined, Field> => {
  const entries = type.fieldsArray.flatMap((field) =>
    [field.resolve().name, field.protoName, field.jsonName].map((name) => [name, field] as const),
  )
  return new Map(entries)
})

/** Maps a field's value, or each one that it holds if it is a list or a map. */
function eachItem(field: Field, value: unknown, change: (item: unknown) => unknown): unknown {
  if (field.repeated) return Array.isArray(value) ? value.map(change) : value
  if (!field.map) return change(value)
  return isRecord(value)
    ? Object.fromEntries(Object.entries(value).map(([key, item]) => [key, change(item)]))
    : value
}

/** Reads a message from its bytes, or from the parsed tree of its JSON form. */
export function readMessage(
  given: MessageType,
  source: unknown,
  limits: Limits,
  maxObjects: number,
): Decoded {
  const type = given as Type
  const isBinary = source instanceof Uint8Array
  let bytes: Uint8Array
  let unread: Message | undefined
  try {
    // JSON is encoded and decoded again, so that both forms give the same message, with its defaults.
    bytes = isBinary ? source : type.encode(fromJson(type, source, new ObjectCounter(maxObjects))).finish()
    countObjects(type, bytes, new ObjectCounter(maxObjects))
    unread = type.decode(bytes)
  } catch (error) {
    // JSON's 1e999 is read as Infinity, which `toData` refuses as it would in a result.
    const isOurs = error instanceof IrisError && error.code !== 'IRIS_RESULT_FORMAT'
    if (isOurs || error instanceof HttpError) throw error
    const reason = /utf-?8/i.test(messageOf(error)) ? 'a string is not valid UTF-8' : undefined
    throw malformed(`${isBinary ? 'Protobuf' : 'Protobuf JSON'} for ${type.name}`, reason, error)
  }
  // `MessageReader` empties the message, so that a large one and its tree are never both held in full.
  function valueFor(shape: Shape | undefined): unknown {
    const message = unread ?? type.decode(bytes)
    unread = undefined
    const tree = new MessageReader(new ObjectCounter(maxObjects)).treeOf(
      type,
      message,
      shape && Outline.of(shape),
    )
    checkTree(tree, limits, new ObjectCounter(maxObjects))
    return shape === undefined ? toPlain(tree) : tree
  }
  return { mode: 'typed', tree: source, valueFor }
}
