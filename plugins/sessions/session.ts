import type { FastifyInstance } from 'fastify'
import { defineArgument, type Argument } from '../../lib/controllers/sources.js'
import { IrisError } from '../../lib/core/errors.js'
import { kSession, sessionOf } from './request-session.js'

/**
 * The keys and values of sessions. Until it has members, any key is allowed and values are `unknown`.
 *
 * @example
 * declare module 'fastify-iris/sessions' {
 *   interface SessionData { user: string; cart: number[] }
 * }
 */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type -- users add the members
export interface SessionData {}

export type DefaultData = keyof SessionData extends never ? Record<string, unknown> : SessionData

/** Changes are saved before the response is sent. Nothing is stored, and no id issued, until there is one. */
export interface Session<Data = DefaultData> {
  /** The value is frozen: to change it, `set` a new one. */
  get<Key extends keyof Data & string>(key: Key): Frozen<Data[Key]> | undefined
  /** Keeps a copy of a value that JSON can hold. `undefined` deletes the key. */
  set<Key extends keyof Data & string>(key: Key, value: Frozen<Data[Key]> | undefined): void
  delete(key: keyof Data & string): void
  /** Adds a message that stays until it is taken. */
  flash(kind: string, message: string): void
  /** Gives the messages of a kind, oldest first, and removes them. */
  takeFlash(kind: string): string[]
  /** Moves the data to a new id and ends the old one. Call it when a user signs in or gains rights. */
  regenerate(): void
  /** Ends the session in every process. What is set afterwards starts a new one. */
  destroy(): void
  /** Saves at once. Await it to learn of a failure where no response waits for the save, as on a socket. */
  save(): Promise<void>
}

type Frozen<Value> = Value extends object ? { readonly [Key in keyof Value]: Frozen<Value[Key]> } : Value

/**
 * The request's session, read before the method runs. `Data` replaces `SessionData` for this argument.
 *
 * @example
 * Get(@Session() session: Session) { return { user: session.get('user') } }
 */
export function Session<Data = DefaultData>(): Argument<Session<Data>> {
  return defineArgument('Session', { kind: 'custom', read: sessionOf, check: requirePlugin })
}

function requirePlugin(scope: FastifyInstance, place: string): void {
  if (scope.hasRequestDecorator(kSession)) return
  throw new IrisError(
    'IRIS_PLUGIN_MISSING',
    `${place} takes Session(). Set 'sessions' in the options of iris, or register that plugin before the controller.`,
  )
}
