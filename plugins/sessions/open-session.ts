import type { FastifyReply, FastifyRequest } from 'fastify'
import { IrisError } from '../../lib/core/errors.js'
import { HttpError } from '../../lib/core/http-error.js'
import { util } from '../../lib/core/node-modules.js'
import { whenDone } from '../../lib/http/hooks.js'
import {
  randomId,
  type IdTransport,
  type IssuedId,
  type HeaderTarget,
  type VerifiedId,
} from './id-transport.js'
import { BLANK, Changes, frozenCopy, type Backend, type State } from './state.js'

/** What all sessions of one registration share. */
export interface SessionContext {
  /** New sessions start in the first. */
  backends: readonly Backend[]
  transport: IdTransport
  absoluteTimeout: number
  maxSize: number
}

/** The key of a request decorator. It is `null` in hooks that came before the plugin. */
export const kReply = Symbol('session reply')

/** `ws` says whether it is a handshake, as @fastify/websocket tells. */
export type WithReply = FastifyRequest & { [kReply]?: FastifyReply | null; ws?: boolean }

export interface FoundSession extends VerifiedId {
  backend: Backend
  state: State
}

/** Where a session is kept. */
interface Place extends IssuedId {
  backend: Backend
}

/** What a request has done since its last save. */
class Draft extends Changes {
  /** Whether the stored session ends before the changes apply. */
  destroys = false
  regenerates = false
  /** The new place, if the client was given its id ahead of the save. */
  promised: Place | undefined

  /** `isLate` says that it was begun when the client could be given no id. */
  constructor(
    maxSize: number,
    readonly isLate: boolean,
  ) {
    super(maxSize)
  }
}

/** A `Session` as one request sees it. */
export class OpenSession {
  #place: Place | undefined
  /** The state that was loaded, with the changes that have been passed to `save`. */
  #state: State
  #draft: Draft | undefined
  #saving: Promise<void> | undefined
  /** Whether the client's id differs from that of `#place`, or has an old signature. */
  #mustSendId: boolean
  #isWatchingReply = false
  readonly #context: SessionContext
  readonly #request: WithReply

  constructor(context: SessionContext, request: WithReply, found: FoundSession | undefined) {
    this.#context = context
    this.#request = request
    this.#place = found && { backend: found.backend, id: found.id, ends: found.state.ends }
    this.#state = found?.state ?? BLANK
    this.#mustSendId = found?.hasOldSignature ?? false
  }

  get(key: string): unknown {
    return (this.#draft?.data.has(key) ? this.#draft : this.#state).data.get(key)
  }

  set(key: string, value: unknown): void {
    requireText('key', key)
    const copy = value === undefined ? undefined : frozenCopy(value, key)
    // A socket or a stream may have read the session long ago, so its copy does not show what is stored.
    const mayBeStale = this.#isLate && this.#exists
    if (mayBeStale || JSON.stringify(copy) !== JSON.stringify(this.get(key))) this.#edit().data.set(key, copy)
  }

  delete(key: string): void {
    this.set(key, undefined)
  }

  flash(kind: string, message: string): void {
    requireText('flash kind', kind)
    requireText('flash message', message)
    this.#edit().added.push({ id: randomId(6), kind, message })
  }

  takeFlash(kind: string): string[] {
    const { flash } = this.#draft?.preview(this.#state) ?? this.#state
    const taken = flash.filter((each) => each.kind === kind)
    for (const { id } of taken) this.#edit().taken.add(id)
    return taken.map(({ message }) => message)
  }

  regenerate(): void {
    if (this.#isLate) throw tooLate()
    this.#edit().regenerates = true
  }

  destroy(): void {
    if (this.#isLate && !this.#exists) return
    this.#draft = undefined
    this.#edit().destroys = true
    this.#state = BLANK
  }

  save(): Promise<void> {
    const draft = this.#draft
    if (draft === undefined) return this.#saving ?? Promise.resolve()
    this.#draft = undefined
    this.#state = draft.preview(this.#state)
    const write = (): Promise<void> => this.#write(draft)
    const saving = (this.#saving?.then(write, write) ?? write()).finally(() => {
      if (this.#saving === saving) this.#saving = undefined
    })
    return (this.#saving = saving)
  }

  /** Saves, and puts a new id in the reply's headers. It gives a promise only if there is something to wait for. */
  flush(reply: FastifyReply): Promise<void> | undefined {
    if (this.#draft === undefined && this.#saving === undefined) return void this.#sendId(reply, reply)
    return this.save().then(() => this.#sendId(reply, reply))
  }

  /** Called as the headers go out. They cannot wait, so the id of changes that are still unsaved goes ahead of them. */
  flushRaw(reply: FastifyReply): void {
    const draft = this.#draft
    if (draft !== undefined) draft.promised = this.#newPlaceFor(draft)
    if (draft?.promised || (draft?.destroys && this.#place))
      this.#context.transport.send(reply, reply.raw, draft.promised)
    else this.#sendId(reply, reply.raw)
    this.#saveInBackground()
  }

  /** An id that the client has already is not sent again: a slow response would overwrite a newer one. */
  #sendId(reply: FastifyReply, response: HeaderTarget): void {
    if (this.#mustSendId) this.#context.transport.send(reply, response, this.#place)
    this.#mustSendId = false
  }

  /** A save that is under way may be the one that starts the session. */
  get #exists(): boolean {
    return (this.#place ?? this.#saving) !== undefined && this.#draft?.destroys !== true
  }

  /** Whether the response has gone, so that the client can be given no id. An upgrade hijacks the reply, and writes no headers on it. */
  get #isLate(): boolean {
    const { [kReply]: reply, ws } = this.#request
    return Boolean(reply && (reply.raw.headersSent || (ws && reply.sent)))
  }

  #edit(): Draft {
    const reply = this.#request[kReply]
    if (this.#isLate) {
      if (!this.#exists) throw tooLate()
      queueMicrotask(() => this.#saveInBackground())
    } else if (reply && !this.#isWatchingReply) {
      // If the client leaves, there may never be a response to save for.
      this.#isWatchingReply = true
      whenDone(reply, () => {
        this.#isWatchingReply = false
        this.#saveInBackground()
      })
    }
    return (this.#draft ??= new Draft(this.#context.maxSize, this.#isLate))
  }

  #saveInBackground(): void {
    if (this.#draft === undefined) return
    this.save().catch((err: unknown) =>
      this.#request.log.error({ err }, 'A change to a session was not saved'),
    )
  }

  /** A draft needs a new place if it regenerates a stored session, or starts one that holds something. */
  #newPlaceFor(draft: Draft): Place | undefined {
    const isStored = this.#place !== undefined && !draft.destroys
    if (isStored ? !draft.regenerates : isBlank(draft.preview(BLANK))) return undefined
    const backend = this.#context.backends[0]!
    return { backend, id: randomId(backend.idBytes), ends: Date.now() + this.#context.absoluteTimeout }
  }

  async #write(draft: Draft): Promise<void> {
    if (draft.destroys && this.#place !== undefined) {
      await this.#place.backend.end(this.#place.id, this.#place.ends)
      this.#moveTo(undefined)
    }
    const old = this.#place
    const fresh = draft.promised ?? this.#newPlaceFor(draft)
    if (fresh !== undefined) {
      if (draft.isLate) throw tooLate()
      await (old === undefined ? create(fresh, BLANK, draft) : move(old, fresh, draft))
      this.#moveTo(fresh)
    } else if (old !== undefined && !(await old.backend.update(old.id, draft))) {
      this.#mustSendId = false
      this.#request.log.info('The session ended during the request, so its changes were dropped')
    }
  }

  #moveTo(place: Place | undefined): void {
    this.#place = place
    this.#mustSendId = true
  }
}

function create({ backend, id, ends }: Place, state: State, draft: Draft): void | Promise<void> {
  return backend.create(id, draft.applyTo({ ...state, ends }), draft.regenerates)
}

/**
 * No step can reach both places at once: they may be in two stores, or on two nodes of a cluster. The copy comes
 * first, so that the session survives if it fails. Ending the old id then tells what happened to it meanwhile.
 */
async function move(old: Place, fresh: Place, draft: Draft): Promise<void> {
  const copied = await old.backend.load(old.id)
  if (copied !== undefined) {
    await create(fresh, copied, draft)
    const last = await old.backend.end(old.id, old.ends)
    if (last !== undefined)
      return util.isDeepStrictEqual(last, copied) ? undefined : create(fresh, last, draft)
    await fresh.backend.end(fresh.id, fresh.ends)
  }
  // A new id would undo a logout, and a success would claim a sign-in that did not happen.
  throw new HttpError(409, 'The session ended while the request was running')
}

function isBlank({ data, flash }: State): boolean {
  return data.size === 0 && flash.length === 0
}

function requireText(what: string, value: unknown): void {
  if (typeof value !== 'string')
    throw new IrisError('IRIS_SESSION_VALUE', `A session's ${what} must be a string, not ${typeof value}.`)
}

function tooLate(): IrisError {
  return new IrisError(
    'IRIS_SESSION_LATE',
    'The response has been sent, or the socket is open, so the client cannot be given a session id. Start or regenerate the session before that.',
  )
}
