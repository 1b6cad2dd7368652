import type { FastifyBaseLogger, FastifyReply, FastifyRequest } from 'fastify'

/** Any class, abstract ones too. */
export type Class<Instance = object> = abstract new (...args: never[]) => Instance

/** Names a dependency that is not a class. Make one with `token`. */
export class Token<Value> {
  /** For the compiler only. */
  declare protected readonly value: Value

  constructor(readonly name: string) {}
}

/** What a dependency is asked for by. */
export type Key<Value = unknown> = Class<Value> | Token<Value>

/** The values of a list of keys. */
export type Injected<Keys extends readonly unknown[]> = {
  -readonly [Index in keyof Keys]: Keys[Index] extends Key<infer Value> ? Value : never
}

/**
 * A key for a value, an interface or a function. The name is for error messages: two tokens of one
 * name are different keys.
 *
 * @example
 * const DATABASE_URL = token<string>('DATABASE_URL')
 */
export function token<Value>(name: string): Token<Value> {
  return new Token<Value>(name)
}

/** The current request. Whatever holds it must have request scope. */
export const REQUEST: Token<FastifyRequest> = token('REQUEST')

/** The current reply. Whatever holds it must have request scope. */
export const REPLY: Token<FastifyReply> = token('REPLY')

/** The request's logger for whatever has request scope, and the app's for all else. */
export const LOGGER: Token<FastifyBaseLogger> = token('LOGGER')

/** Tells a class from a plain function, whose `prototype` can be written. */
export function isClass(value: unknown): value is Class {
  return (
    typeof value === 'function' && Object.getOwnPropertyDescriptor(value, 'prototype')?.writable === false
  )
}

export function isKey(value: unknown): value is Key {
  return typeof value === 'function' || value instanceof Token
}

export function nameOf(key: Key): string {
  return key.name || '(unnamed)'
}
