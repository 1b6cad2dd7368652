export function median(values: readonly number[]): number {
  const sorted = values.toSorted((a, b) => a - b)
  return (sorted[(sorted.length - 1) >> 1]! + sorted[sorted.length >> 1]!) / 2
}

/** The median, with the range. */
export function spread(values: readonly number[]): string {
  return `${median(values).toFixed(2)} (${Math.min(...values).toFixed(2)} to ${Math.max(...values).toFixed(2)})`
}

export const megabytes = (bytes: number): string => (bytes / 2 ** 20).toFixed(bytes < 2 ** 25 ? 1 : 0)

export function printRow(...cells: (string | number)[]): void {
  console.log(`| ${cells.join(' | ')} |`)
}

export function printHead(...cells: string[]): void {
  console.log()
  printRow(...cells)
  printRow(...cells.map(() => '-'))
}

/** Marks a figure that misses its target, and makes the run fail. */
export function verdict(holds: boolean, target: string): string {
  if (!holds) process.exitCode = 1
  return holds ? target : `${target}: MISSED`
}
