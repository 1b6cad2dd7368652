import packages from '../core/packages.cjs'
import { IrisError } from '../core/errors.js'
import type { Class } from './token.js'

// Defines `Reflect.metadata`, which TypeScript's emitted code calls if it exists when a class is declared.
packages.reflectMetadata()

// Standard decorators of members are not given their class. They share `context.metadata` with it,
// which compilers create only where this symbol exists.
const kMetadata = ((Symbol as { metadata?: symbol }).metadata ??= Symbol.for('Symbol.metadata'))

export type SiteKind = 'class' | 'method' | 'field' | 'argument' | 'constructor argument'

/** The place of a decorator, in either dialect. */
export interface Site {
  kind: SiteKind
  /** The class, or its `Symbol.metadata`. */
  owner: object
  member?: string | symbol
  index?: number
  /** Sets a field, a `#private` one too. */
  assign?: (instance: object, value: unknown) => void
}

/** Reads the arguments that a decorator was called with, and refuses a place where it would do nothing. */
export function siteOf(decorator: string, args: readonly unknown[], allowed: readonly SiteKind[]): Site {
  const site =
    typeof args[1] === 'object' ? standardSite(args[0], args[1] as DecoratorContext) : legacySite(args)
  if (site !== undefined && allowed.includes(site.kind)) return site
  const name = typeof args[1] === 'object' ? (args[1] as DecoratorContext).name : args[1]
  throw new IrisError(
    'IRIS_DECORATOR',
    `@${decorator} cannot stand on ${typeof name === 'string' ? `'${name}'` : 'this'}. It goes on: ` +
      `${allowed.join(', ')}. A member must not be static, nor a method #private.`,
  )
}

function standardSite(value: unknown, context: DecoratorContext): Site | undefined {
  if (context.kind === 'class') return { kind: 'class', owner: value as Class }
  const { metadata: owner, name: member } = context
  if (owner === undefined) {
    throw new IrisError(
      'IRIS_DECORATOR',
      'This compiler gives decorators no metadata. Use TypeScript 5.2 or later.',
    )
  }
  if (context.static) return undefined
  if (context.kind === 'method') return context.private ? undefined : { kind: 'method', owner, member }
  if (context.kind !== 'field' && context.kind !== 'accessor') return undefined
  return { kind: 'field', owner, member, assign: (instance, field) => context.access.set(instance, field) }
}

function legacySite([target, key, third]: readonly unknown[]): Site | undefined {
  if (typeof target === 'function') {
    if (key !== undefined) return undefined
    return typeof third === 'number'
      ? { kind: 'constructor argument', owner: target, index: third }
      : { kind: 'class', owner: target }
  }
  if (typeof target !== 'object' || target === null || key === undefined) return undefined
  const [owner, member] = [target.constructor, key as string | symbol]
  if (typeof third === 'number') return { kind: 'argument', owner, member, index: third }
  const descriptor: PropertyDescriptor | undefined = third ?? Object.getOwnPropertyDescriptor(target, member)
  if (typeof descriptor?.value === 'function') return { kind: 'method', owner, member }
  return { kind: 'field', owner, member, assign: (instance, value) => Reflect.set(instance, member, value) }
}

type Annotation<Data> = Site & { data: Data }

/** What one kind of decorator has recorded. Decorators do nothing else. With no `member`, a query is about the class itself. */
export class Annotations<Data> {
  readonly #byOwner = new WeakMap<object, Annotation<Data>[]>()

  /** Spares the search for a decorator that the app never uses. */
  #isUsed = false

  add(site: Site, data: Data): void {
    this.#isUsed = true
    // Decorators are applied from the bottom up.
    this.#byOwner.set(site.owner, [{ data, ...site }, ...(this.#byOwner.get(site.owner) ?? [])])
  }

  /** The annotations of a member in the class itself, in the order written. */
  own(type: Class, member?: string | symbol): Annotation<Data>[] {
    return this.#within(type).filter((site) => site.member === member)
  }

  /** The annotations of a member in the nearest class that has any. */
  nearest(type: Class, member?: string | symbol): Annotation<Data>[] {
    const [own, parent] = [this.own(type, member), parentOf(type)]
    return own.length > 0 || parent === undefined ? own : this.nearest(parent, member)
  }

  /** What a member has in every class, the most distant ancestor's first. */
  all(type: Class, member?: string | symbol): Data[] {
    return this.anywhere(type)
      .filter((site) => site.member === member)
      .map(({ data }) => data)
  }

  /** The annotations of the class and all its members, the most distant ancestor's first. */
  anywhere(type: Class): readonly Annotation<Data>[] {
    const parent = parentOf(type)
    return parent === undefined ? this.#within(type) : [...this.anywhere(parent), ...this.#within(type)]
  }

  #within(type: Class): readonly Annotation<Data>[] {
    if (!this.#isUsed) return []
    const metadata = Object.getOwnPropertyDescriptor(type, kMetadata)?.value as object | undefined
    return (this.#byOwner.get(type) ?? []).concat((metadata && this.#byOwner.get(metadata)) ?? [])
  }
}

export function parentOf(type: Class): Class | undefined {
  const parent = Object.getPrototypeOf(type) as Class | null
  return parent === (Function.prototype as unknown) || parent === null ? undefined : parent
}

/** The class and its ancestors, the nearest first. */
export function lineageOf(type: Class): Class[] {
  const parent = parentOf(type)
  return parent === undefined ? [type] : [type, ...lineageOf(parent)]
}

/** The classes of a constructor's or method's arguments, where the compiler emitted them. */
export function emittedTypes(type: Class, method?: string | symbol): readonly unknown[] | undefined {
  const types: unknown =
    method === undefined
      ? Reflect.getOwnMetadata('design:paramtypes', type)
      : Reflect.getOwnMetadata('design:paramtypes', type.prototype as object, method)
  return types as unknown[] | undefined
}
