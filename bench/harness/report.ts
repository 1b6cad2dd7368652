// Results go to stdout as Markdown, and progress to stderr.

/** The rows that miss their target. Any such row makes the run fail. */
export const misses: string[] = []

export interface Target {
  holds: boolean
  text: string
}

export const verdict = (holds: boolean, text: string): Target => ({ holds, text })

export class Table {
  readonly #rows: string[][] = []

  constructor(
    private readonly title: string,
    private readonly head: string[],
  ) {}

  /** A target may follow the cells. It is no column. */
  add(...row: [...string[], Target | string]): void {
    const cells = row.filter((cell) => typeof cell === 'string')
    const target = row.find((cell) => typeof cell !== 'string')
    if (target?.holds === false) misses.push(`${cells.slice(0, 3).join(', ')}; the target is ${target.text}`)
    this.#rows.push(cells)
    console.error(cells.join(' | '))
  }

  /** Prints the table, if it has rows, with its columns aligned as Prettier would. */
  print(): void {
    if (this.#rows.length === 0) return
    const widths = this.head.map((_, at) =>
      Math.max(3, ...[this.head, ...this.#rows].map((row) => row[at]!.length)),
    )
    console.log(`\n## ${this.title}\n`)
    for (const row of [this.head, widths.map((width) => '-'.repeat(width)), ...this.#rows])
      console.log(`| ${row.map((cell, at) => cell.padEnd(widths[at]!)).join(' | ')} |`)
  }
}

const RATIOS = ['Work', 'Against', 'Ratio (range)', 'Thousands per CPU second']

export const rivals = new Table('Against other frameworks', RATIOS)
export const throughput = new Table('Against hand-written Fastify', RATIOS.toSpliced(1, 1))
export const measures = new Table('Latency, start-up and memory', ['Measure', 'Result'])
