import type { FastifyBaseLogger } from 'fastify'
import type { SharedState } from '../../lib/contracts/shared.js'
import { parseFrozen } from '../../lib/core/json.js'
import { renewalInterval } from './options.js'
import { FORMAT, MERGE, READ, REMOVE, WRITE } from './redis-scripts.js'
import type { Backend, Changes, Flash, State } from './state.js'

/**
 * Keeps sessions in the Redis of `shared`, which merges each request's changes in one atomic step. Only an
 * id that no client has yet is ever written whole, so nothing can bring back a session that has ended.
 */
export class RedisBackend implements Backend {
  readonly idBytes = 24

  constructor(
    private readonly shared: SharedState,
    private readonly idleTimeout: number,
    private readonly log: FastifyBaseLogger,
  ) {}

  async load(id: string): Promise<State | undefined> {
    const { idleTimeout } = this
    return this.#parse(await this.#run(READ, id, [Date.now(), idleTimeout, renewalInterval(idleTimeout)]))
  }

  async update(id: string, changes: Changes): Promise<boolean> {
    const { data, taken, added, maxSize } = changes
    const limits = [Date.now(), this.idleTimeout, maxSize]
    const size = await this.#run(MERGE, id, [
      ...limits,
      [...taken].join(' '),
      toLines(added),
      ...toFields(data),
    ])
    if (typeof size !== 'number') return false
    changes.checkSize(size)
    return true
  }

  async create(id: string, { ends, data, flash }: State): Promise<void> {
    const life = Math.min(ends - Date.now(), this.idleTimeout)
    const fields = ['format', FORMAT, 'ends', ends, 'flash', toLines(flash), ...toFields(data)]
    await this.#run(WRITE, id, [life, ...fields])
  }

  async end(id: string): Promise<State | undefined> {
    return this.#parse(await this.#run(REMOVE, id, []))
  }

  #run(script: string, id: string, args: (string | number)[]): Promise<unknown> {
    return this.shared.run(script, [`${this.shared.prefix}session:${id}`], args.map(String))
  }

  #parse(fields: unknown): State | undefined {
    if (!Array.isArray(fields) || fields.length === 0) return undefined
    try {
      return fromFields(fields as string[])
    } catch {
      // The parser's error quotes the session's data, so it stays out of the log.
      return void this.log.warn('A damaged session record was ignored')
    }
  }
}

function toLines(flash: readonly Flash[]): string {
  return flash.map(({ id, kind, message }) => JSON.stringify({ id, kind, message })).join('\n')
}

function toFields(data: ReadonlyMap<string, unknown>): string[] {
  return [...data].flatMap(([key, value]) => [JSON.stringify(key), JSON.stringify(value) ?? ''])
}

function fromFields(fields: string[]): State {
  const state = { ends: 0, data: new Map<string, unknown>(), flash: [] as Flash[] }
  for (let index = 0; index < fields.length; index += 2) {
    const field = fields[index]!
    const text = fields[index + 1]!
    if (field === 'ends') state.ends = Number(text)
    else if (field === 'flash') state.flash = JSON.parse(`[${text.replaceAll('\n', ',')}]`) as Flash[]
    else if (field.startsWith('"')) state.data.set(JSON.parse(field) as string, parseFrozen(text))
  }
  return state
}
