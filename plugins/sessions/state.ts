export interface Flash {
  /** Tells equal messages apart, so that a request removes only those that it took. */
  id: string
  kind: string
  message: string
}

/** What a session holds. It never changes, so requests can share one. */
export interface State {
  /** When it ends however busy, in Unix milliseconds. */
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
}

export const BLANK: State = { ends: 0, data: new Map(), flash: [] }

export function isBlank({ data, flash }: State): boolean {
  return data.size === 0 && flash.length === 0
}

export function sizeOf({ data, flash }: State): number {
  return Buffer.byteLength(JSON.stringify([Object.fromEntries(data), flash]))
}

/** Where states are kept. `undefined` is a session that never was, has expired or was ended. */
export interface Backend {
  /** Reads for a request, which puts off idle expiry. */
  load(id: string): State | undefined | Promise<State | undefined>
  /** Replaces a live state with what `change` makes of it. Calls for one id run in turn. */
  update(id: string, change: (state: State) => State): State | undefined | Promise<State | undefined>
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
