// Fastify's serializer writes a `Map` or a promise as `{}`, and a date's day by local time alone. This file prepares a result for it.
import { afterToJson, contentsOf } from '../../core/built-ins.js'
import { isBuiltIn, notData, toJsonData, unsendableAt } from '../../core/data.js'
import type { Outline } from '../outline.js'
import { AMBIGUOUS_DAY, isoDay, isValidDate } from './iso-date.js'

type Fields = Record<string, unknown>

/**
 * The value with each built-in, such as a `Map`, replaced by its contents. It looks only where the outline has an
 * object, a list or any value, and copies only what changes. It throws for a built-in that has no form as data.
 */
export function openBuiltIns(value: unknown, outline: Outline, pointer = ''): unknown {
  if (typeof value !== 'object' || value === null || value instanceof Uint8Array) return value
  if (outline.has('any')) return toJsonData(value)
  const isDay =
    outline.shapes.length > 0 &&
    outline.shapes.every(({ kind, schema }) => kind === 'null' || schema.format === 'date')
  if (isDay && isValidDate(value)) return isoDay(value) ?? refuse(pointer, `no day. ${AMBIGUOUS_DAY}`)
  if (!outline.has('object') && !outline.isList()) return value
  const plain = afterToJson(value)
  const contents = isBuiltIn(plain) ? contentsOf(plain) : plain
  if (typeof contents !== 'object' || contents === null) return value
  // A schema may pick from a built-in, such as the `message` of an error.
  if (isBuiltIn(contents) && ![...outline.declared.keys()].some((key) => key in contents))
    refuse(pointer, notData(contents))
  const opened = Array.isArray(contents)
    ? openItems(contents, outline, pointer)
    : openFields(contents as Fields, outline, pointer)
  return opened === plain ? value : opened
}

function refuse(pointer: string, found: string): never {
  throw unsendableAt(pointer, found)
}

function openItems(list: unknown[], outline: Outline, pointer: string): unknown[] {
  const items = list.map((item, index) => openBuiltIns(item, outline.item(index), `${pointer}/${index}`))
  return items.every((item, index) => Object.is(item, list[index])) ? list : items
}

function openFields(object: Fields, outline: Outline, pointer: string): Fields {
  let isChanged = false
  const fields: [string, unknown][] = []
  // The declared keys include the getters of a class.
  for (const key of new Set([...Object.keys(object), ...outline.declared.keys()])) {
    const member = outline.field(key)
    if (member.shapes.length === 0) continue
    const given = object[key]
    const opened = openBuiltIns(given, member, `${pointer}/${key}`)
    isChanged ||= !Object.is(opened, given)
    fields.push([key, opened])
  }
  // The serializer may write more than the outline has, such as the fields under `then`.
  return isChanged ? { ...object, ...Object.fromEntries(fields) } : object
}
