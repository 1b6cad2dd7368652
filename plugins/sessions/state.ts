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

  constructor(readonly maxSize: number) {}

  /** It throws if the result is too large to store. */
  applyTo(state: State): State {
    const changed = this.preview(state)
    this.checkSize(Buffer.byteLength(stateAsJson(changed)))
    return changed
  }

  preview(state: State): State {
    const data = new Map(state.data)
    for (const [key, value] of this.data) {
      if (value === undefined) data.delete(key)
      else data.set(key, value)
    }
    const flash = [...state.flash, ...this.added].filter(({ id }) => !this.taken.has(id))
    return { ends: state.ends, data, flash }
  }

  checkSize(size: number): void {
    if (size <= this.maxSize) return
    throw new IrisError(
      'IRIS_SESSION_SIZE',
      `The session would hold ${size} bytes, and 'maxSize' is ${this.maxSize}. Store less, or raise it.`,
    )
  }
}

export const BLANK: State = { ends: 0, data: new Map(), flash: [] }

/** The JSON by which a session is measured. */
export function stateAsJson({ data, flash }: State): string {
  return JSON.stringify([Object.fromEntries(data), flash])
}

/** Where states are kept. `undefined` is a session that never was, has expired or was ended. */
export interface Backend {
  /** How many random bytes the ids of new sessions have. */
  readonly idBytes: number
  /** Reads for a request, which extends the idle expiry. */
  load(id: string): State | undefined | Promise<State | undefined>
  /** Writes a whole session, under an id that no client has yet. */
  create(id: string, state: State, isRegenerated: boolean): void | Promise<void>
  /** Applies changes to the latest state, and tells whether the session was live. */
  update(id: string, changes: Changes): boolean | Promise<boolean>
  /** Ends a session for good, and gives its last state. `ends` is its absolute expiry. */
  end(id: string, ends: number): State | undefined | Promise<State | undefined>
  /** Stops what runs in the background. A user's store stays open. */
  close?(): void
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
