export type Random = ReturnType<typeof seeded>

/** The same choices for the same seed, from a 32-bit xorshift. */
export function seeded(seed: number) {
  let state = Math.imul(seed + 1, 0x9e3779b1) || 1
  function below(bound: number): number {
    state ^= state << 13
    state ^= state >>> 17
    state ^= state << 5
    return Math.floor(((Math.imul(state, 0x2c1b3c6d) >>> 0) / 2 ** 32) * bound)
  }
  return {
    below,
    oneIn: (count: number) => below(count) === 0,
    pick: <Item>(items: readonly Item[]): Item => items[below(items.length)],
  }
}
