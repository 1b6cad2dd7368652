/** How a wait ended: with an answer in the store, with none to share, or with the first client gone. */
export type Outcome = 'stored' | 'unshared' | 'abandoned'

/** The answers being computed, so that simultaneous misses wait for one. */
export class Flights {
  readonly #pending = new Map<string, Promise<Outcome>>()

  constructor(private readonly maxWait: number) {}

  join(key: string): Promise<Outcome> | undefined {
    return this.#pending.get(key)
  }

  /** Gives the function that ends it. Only its first call counts. */
  start(key: string): (outcome: Outcome) => void {
    let settle: (outcome: Outcome) => void
    const flight = new Promise<Outcome>((resolve) => (settle = resolve))
    const end = (outcome: Outcome): void => {
      clearTimeout(timer)
      if (this.#pending.get(key) === flight) this.#pending.delete(key)
      settle(outcome)
    }
    const timer = setTimeout(end, this.maxWait, 'unshared').unref()
    this.#pending.set(key, flight)
    return end
  }
}
