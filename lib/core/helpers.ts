import type { FastifyInstance } from 'fastify'
import { subscribe } from 'node:diagnostics_channel'

/** The value of a type that the compiler does not know. It fits any argument. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- only `any` is assignable to everything
export type Unchecked = any

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value)
}

export function toList<Item>(value: Item | readonly Item[] | undefined): Item[] {
  return value === undefined ? [] : Array.isArray(value) ? [...(value as Item[])] : [value as Item]
}

/** Orders text by its code units, the same in every locale. */
export function compareText(one: string, other: string): number {
  return Number(one > other) - Number(one < other)
}

/** `Map.groupBy`, which Node 20 lacks. */
export function groupBy<Item, Key>(items: readonly Item[], keyOf: (item: Item) => Key): Map<Key, Item[]> {
  const groups = new Map<Key, Item[]>()
  for (const item of items) {
    const key = keyOf(item)
    const group = groups.get(key)
    if (group === undefined) groups.set(key, [item])
    else group.push(item)
  }
  return groups
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as { then?: unknown } | null | undefined)?.then === 'function'
}

export function once<Value>(make: () => Value): () => Value {
  let isMade = false
  let value: Value
  return () => {
    if (!isMade) value = make()
    isMade = true
    return value
  }
}

/** Calls `make` once for each key, and keeps its result for as long as the key lives. */
export function memoized<Key extends object, Value extends NonNullable<unknown>>(
  make: (key: Key) => Value,
): (key: Key) => Value {
  const known = new WeakMap<Key, Value>()
  return (key) => {
    let value = known.get(key)
    if (value === undefined) known.set(key, (value = make(key)))
    return value
  }
}

/** A pattern that matches just this text, with or without the flag `u`. */
export function escapeRegExp(text: string): string {
  return text.replace(/[$()*+.?[\\\]^{|}]/g, '\\$&')
}

/** A key as one step of a JSON Pointer, with no slash before it. */
export function toPointerStep(key: string): string {
  return key.replaceAll('~', '~0').replaceAll('/', '~1')
}

export function fromPointerStep(step: string): string {
  return step.replaceAll('~1', '/').replaceAll('~0', '~')
}

/** A slice keeps all of the memory that it was cut from, which a byte budget would not see. */
export function compact(bytes: Buffer): Buffer {
  if (bytes.length === bytes.buffer.byteLength) return bytes
  const copy = Buffer.allocUnsafeSlow(bytes.length)
  bytes.copy(copy)
  return copy
}

/** Gives a function the name that stack traces and tracers show for it. */
export function named<Fn extends (...args: never[]) => unknown>(name: string, fn: Fn): Fn {
  return Object.defineProperty(fn, 'name', { value: name })
}

/** Calls the listener with each app that `Fastify()` makes from here on, before it has a hook or a route. */
export function onNewApp(listener: (app: FastifyInstance) => void): void {
  subscribe('fastify.initialization', (message) =>
    listener((message as { fastify: FastifyInstance }).fastify),
  )
}
