import { jsonLossIn } from '../../lib/core/data.js'
import { IrisError } from '../../lib/core/errors.js'
import { parseFrozen } from '../../lib/core/json.js'

export interface Flash {
  /** Tells equal messages apart, so that a request removes only those that it took. */
  id: string
  kind: string
  message: string
}

/** What a session holds. It never changes. */
export interface State {
  /** The absolute expiry, in Unix milliseconds. */
  readonly ends: number
  readonly data: ReadonlyMap<string, unknown>
  readonly flash: readonly Flash[]
}

/** What one request did. It is applied to the latest state, not to the one that the request read. */
export class Changes {
  /** `undefined` deletes the key. */
  readonly data = new Map<string, unknown>()
  readonly taken = new Set<string>()
  added: Flash[] = []

  applyTo(state: State): State {
    const data = new Map(state.data)
    for (const [key, value] of this.data) {
      if (value === undefined) data.delete(key)
      else data.set(key, value)
    }
    const flash = [...state.flash, ...this.added].filter(({ id }) => !this.taken.has(id))
    return { ends: state.ends, data, flash }
  }

  /** As `applyTo`, but it throws if the result is too large to store. */
  applyWithin(maxSize: number, state: State): State {
    const changed = this.applyTo(state)
    checkSize(Buffer.byteLength(textOf(changed)), maxSize)
    return changed
  }
}

export const BLANK: State = { ends: 0, data: new Map(), flash: [] }

export function isBlank({ data, flash }: State): boolean {
  return data.size === 0 && flash.length === 0
}

/** The JSON by which a session is measured. */
export function textOf({ data, flash }: State): string {
  return JSON.stringify([Object.fromEntries(data), flash])
}

export function checkSize(size: number, maxSize: number): void {
  if (size > maxSize)
    throw new IrisError(
      'IRIS_SESSION_SIZE',
      `The session would hold ${size} bytes, and 'maxSize' is ${maxSize}. Store less, or raise it.`,
    )
}

/** Where states are kept. `undefined` is a session that never was, has expired or was ended. */
export interface Backend {
  /** A random id that this backend can use as a key. */
  newId(): string
  /** Reads for a request, which extends the idle expiry. */
  load(id: string): State | undefined | Promise<State | undefined>
  /** Applies changes to the latest state, and tells whether the session was live. Over `maxSize`, it throws. */
  update(id: string, changes: Changes, maxSize: number): boolean | Promise<boolean>
  create(id: string, state: State): void | Promise<void>
  /** Ends a session for good. `ends` is its absolute expiry. */
  end(id: string, ends: number): void | Promise<void>
  /** Stops what runs in the background. A user's store stays open. */
  close?(): void
  /** Moves a live session to a new id, as `change` leaves it, and ends the old one. */
  move(
    id: string,
    newId: string,
    change: (state: State) => State,
  ): State | undefined | Promise<State | undefined>
}

/**
 * A deep, frozen copy. Frozen, since a change in place would never be saved. It refuses whatever JSON
 * would alter, so that a value reads back the same from every store.
 */
export function frozenCopy(value: unknown, key: string): unknown {
  const loss = jsonLossIn(value, true)
  if (loss === undefined) return parseFrozen(JSON.stringify(value))
  throw new IrisError(
    'IRIS_SESSION_VALUE',
    `The session's '${key}' holds ${loss}, which JSON cannot keep. ` +
      'Store plain objects, lists, strings, finite numbers, booleans and null.',
  )
}
