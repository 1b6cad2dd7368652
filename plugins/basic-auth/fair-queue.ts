interface Job {
  client: string
  name: string
  run(): Promise<void>
  drop(): void
}

/** What `add` gives for a job that the queue had no room for. */
export const DROPPED = Symbol('dropped')

/** Runs one job at a time. Clients take turns, and so do the user names of one client. */
export class FairQueue {
  readonly #waiting: Job[] = []
  #isRunning = false

  constructor(private readonly maxWaiting: number) {}

  add<Value>(client: string, name: string, work: () => Promise<Value>): Promise<Value | typeof DROPPED> {
    return new Promise((resolve, reject) => {
      const waiting = this.#waiting
      waiting.push({ client, name, run: () => work().then(resolve, reject), drop: () => resolve(DROPPED) })
      if (waiting.length > this.maxWaiting) {
        // The busiest name of the busiest client gives way, so that a flood cannot keep others out.
        const newest = busiest(busiest(waiting, 'client'), 'name').at(-1)!
        waiting.splice(waiting.indexOf(newest), 1)
        newest.drop()
      }
      if (!this.#isRunning) void this.#runAll()
    })
  }

  async #runAll(): Promise<void> {
    this.#isRunning = true
    for (let job = this.#waiting.shift(); job !== undefined; job = this.#waiting.shift()) {
      // This client's other jobs go to the back, and those for the same name last of all.
      const { client, name } = job
      const rank = (other: Job): number => (other.client !== client ? 0 : other.name !== name ? 1 : 2)
      this.#waiting.sort((a, b) => rank(a) - rank(b))
      await job.run()
    }
    this.#isRunning = false
  }
}

/** The largest group of jobs with one value of `key`, and of equals the last to come. */
function busiest(jobs: readonly Job[], key: 'client' | 'name'): Job[] {
  const counts = new Map<string, number>()
  for (const job of jobs) counts.set(job[key], (counts.get(job[key]) ?? 0) + 1)
  const most = Math.max(...counts.values())
  const last = jobs.findLast((job) => counts.get(job[key]) === most)!
  return jobs.filter((job) => job[key] === last[key])
}
