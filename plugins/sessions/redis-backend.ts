import type { FastifyBaseLogger } from 'fastify'
import { isDeepStrictEqual } from 'node:util'
import type { SharedState } from '../../lib/contracts/shared.js'
import { parseFrozen } from '../../lib/core/json.js'
import { randomId } from './id-transport.js'
import { renewalInterval } from './options.js'
import { FORMAT, MERGE, READ, REMOVE, WRITE } from './redis-scripts.js'
import { checkSize, type Backend, type Changes, type Flash, type State } from './state.js'

/**
 * Keeps sessions in the Redis of `shared`, which merges each request's changes in one atomic step. Only an
 * id that no client has yet is ever written whole, so nothing can bring back a session that has ended.
 */
export class RedisBackend implements Backend {
  constructor(
    private readonly shared: SharedState,
    private readonly idleTimeout: number,
    private readonly log: FastifyBaseLogger,
  ) {}

  newId(): string {
    return randomId()
  }

  async load(id: string): Promise<State | undefined> {
    const { idleTimeout } = this
    return this.#parse(await this.#run(READ, id, [Date.now(), idleTimeout, renewalInterval(idleTimeout)]))
  }

  async update(id: string, { data, taken, added }: Changes, maxSize: number): Promise<boolean> {
    const changes = [[...taken].join(' '), toLines(added), ...toFields(data)]
    const size = await this.#run(MERGE, id, [Date.now(), this.idleTimeout, maxSize, ...changes])
    if (typeof size !== 'number') return false
    checkSize(size, maxSize)
    return true
  }

  async create(id: string, { ends, data, flash }: State): Promise<void> {
    const life = Math.min(ends - Date.now(), this.idleTimeout)
    const fields = ['format', FORMAT, 'ends', ends, 'flash', toLines(flash), ...toFields(data)]
    await this.#run(WRITE, id, [life, ...fields])
  }

  async end(id: string): Promise<void> {
    await this.#run(REMOVE, id, [])
  }

  /**
   * In a cluster the two ids may be on different nodes, so no script can reach both. The copy comes first,
   * so that the session survives if it fails. Removing the old id then tells what happened to it meanwhile.
   */
  async move(id: string, newId: string, change: (state: State) => State): Promise<State | undefined> {
    const copied = await this.load(id)
    if (copied === undefined) return undefined
    await this.create(newId, change(copied))
    const last = this.#parse(await this.#run(REMOVE, id, []))
    if (last === undefined) return void (await this.end(newId))
    const state = change(last)
    if (!isDeepStrictEqual(last, copied)) await this.create(newId, state)
    return state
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
