import type { FastifyReply, FastifyRequest } from 'fastify'
import { IrisError } from '../../lib/core/errors.js'
import { HttpError } from '../../lib/core/http-error.js'
import { markPrivate } from '../../lib/http/cache-control.js'
import { randomId, type IdTransport, type IssuedId, type VerifiedId } from './id-transport.js'
import { BLANK, Changes, frozenCopy, isBlank, type Backend, type State } from './state.js'

/** What all sessions of one registration share. */
export interface SessionContext {
  backend: Backend
  transport: IdTransport
  absoluteTimeout: number
  maxSize: number
}

export interface Found extends VerifiedId {
  state: State
}

/** What a request has done since its last save. */
interface Draft {
  changes: Changes
  action: 'keep' | 'regenerate' | 'destroy'
  /** Begun when the client can be given no id. */
  isLate: boolean
  /** The id that the client was given ahead of the save. */
  issued?: IssuedId
}

/** A `Session` as one request sees it. */
export class OpenSession {
  readonly #context: SessionContext
  readonly #request: FastifyRequest
  /** The id in the store. */
  #stored: IssuedId | undefined
  /** The state that was loaded, with the changes that have been passed to `save`. */
  #state: State
  #draft: Draft | undefined
  #saving: Promise<void> | undefined
  /** Whether the client's id differs from `#stored`, or has an old signature. */
  #mustSendId: boolean
  #hasResponded = false
  /** Whether the response has gone, by any way. */
  readonly #isSent: () => boolean

  constructor(
    context: SessionContext,
    request: FastifyRequest,
    found: Found | undefined,
    isSent: () => boolean,
  ) {
    this.#isSent = isSent
    this.#context = context
    this.#request = request
    this.#stored = found && { id: found.id, ends: found.state.ends }
    this.#state = found?.state ?? BLANK
    this.#mustSendId = found?.hasOldSignature ?? false
  }

  get(key: string): unknown {
    const changed = this.#draft?.changes.data
    return changed?.has(key) ? changed.get(key) : this.#state.data.get(key)
  }

  set(key: string, value: unknown): void {
    requireText('key', key)
    const copy = value === undefined ? undefined : frozenCopy(value, key)
    // A socket or a stream may have read the session long ago, so its copy does not show what is stored.
    const mayBeStale = this.#isLate && this.#stored !== undefined && this.#draft?.action !== 'destroy'
    if (mayBeStale || JSON.stringify(copy) !== JSON.stringify(this.get(key)))
      this.#edit().changes.data.set(key, copy)
  }

  delete(key: string): void {
    this.set(key, undefined)
  }

  flash(kind: string, message: string): void {
    requireText('flash kind', kind)
    requireText('flash message', message)
    this.#edit().changes.added.push({ id: randomId(6), kind, message })
  }

  takeFlash(kind: string): string[] {
    const { flash } = this.#draft?.changes.applyTo(this.#state) ?? this.#state
    const taken = flash.filter((each) => each.kind === kind)
    for (const { id } of taken) this.#edit().changes.taken.add(id)
    return taken.map(({ message }) => message)
  }

  regenerate(): void {
    if (this.#isLate) throw tooLate()
    const draft = this.#edit()
    if (draft.action === 'keep') draft.action = 'regenerate'
  }

  destroy(): void {
    if (this.#isLate && !this.#canChangeLate) return
    this.#draft = { ...this.#edit(), changes: new Changes(), action: 'destroy' }
    this.#state = BLANK
  }

  save(): Promise<void> {
    const draft = this.#draft
    if (draft === undefined) return this.#saving ?? Promise.resolve()
    this.#draft = undefined
    this.#state = draft.changes.applyTo(this.#state)
    const write = (): Promise<void> => this.#write(draft)
    const saving = (this.#saving?.then(write, write) ?? write()).finally(() => {
      if (this.#saving === saving) this.#saving = undefined
    })
    return (this.#saving = saving)
  }

  /** Saves, and puts a new id in the reply's headers. It gives a promise only if there is something to wait for. */
  flush(reply: FastifyReply): Promise<void> | undefined {
    if (this.#draft === undefined && this.#saving === undefined) return void this.#sendId(reply)
    return this.save().then(() => this.#sendId(reply))
  }

  /** The last flush. A second call is for an error that replaced the response. */
  respond(reply: FastifyReply): Promise<void> | undefined {
    markPrivate(reply, this.#context.transport.vary)
    if (this.#hasResponded) return undefined
    this.#hasResponded = true
    return this.flush(reply)
  }

  /** For headers that are written on `reply.raw`. They cannot wait, so a new id goes out ahead of the save. */
  respondRaw(reply: FastifyReply): void {
    if (this.#hasResponded) return
    this.#hasResponded = true
    const draft = this.#draft
    if (draft !== undefined && (draft.action !== 'keep' || this.#stored === undefined)) {
      const isMoved = draft.action === 'regenerate' && this.#stored !== undefined
      if (isMoved || !isBlank(draft.changes.applyTo(BLANK))) draft.issued = this.#newId()
      if (draft.issued ?? this.#stored) this.#context.transport.sendRaw(reply, draft.issued)
    } else if (this.#mustSendId) this.#context.transport.sendRaw(reply, this.#stored)
    this.#saveInBackground()
  }

  /** An id that the client has already is not sent again: a slow response would overwrite a newer one. */
  #sendId(reply: FastifyReply): void {
    if (this.#mustSendId) this.#context.transport.send(reply, this.#stored)
    this.#mustSendId = false
  }

  get #isLate(): boolean {
    return this.#hasResponded || this.#isSent()
  }

  /** A save that is under way may be the one that starts the session. */
  get #canChangeLate(): boolean {
    return (this.#stored ?? this.#saving) !== undefined && this.#draft?.action !== 'destroy'
  }

  #edit(): Draft {
    const isLate = this.#isLate
    if (isLate && !this.#canChangeLate) throw tooLate()
    if (isLate) queueMicrotask(() => this.#saveInBackground())
    return (this.#draft ??= { changes: new Changes(), action: 'keep', isLate })
  }

  #saveInBackground(): void {
    if (this.#draft === undefined) return
    this.save().catch((err: unknown) =>
      this.#request.log.error({ err }, 'A change to a session was not saved'),
    )
  }

  #newId(): IssuedId {
    return { id: this.#context.backend.newId(), ends: Date.now() + this.#context.absoluteTimeout }
  }

  async #write({ changes, action, isLate, issued }: Draft): Promise<void> {
    const { backend, maxSize } = this.#context
    if (action === 'destroy' && this.#stored !== undefined) {
      await backend.end(this.#stored.id, this.#stored.ends)
      this.#changeId(undefined)
    }
    const old = this.#stored
    if (old !== undefined && action === 'keep') {
      if (await backend.update(old.id, changes, maxSize)) return
      this.#mustSendId = false
      return this.#request.log.info('The session ended during the request, so its changes were dropped')
    }

    const fresh = issued ?? this.#newId()
    const restart = (state: State): State => changes.applyWithin(maxSize, { ...state, ends: fresh.ends })
    if (old === undefined) {
      const state = restart(BLANK)
      if (isBlank(state)) return
      if (isLate) throw tooLate()
      await backend.create(fresh.id, state)
    } else if ((await backend.move(old.id, fresh.id, restart)) === undefined) {
      // A new id would undo a logout, and a success would claim a sign-in that did not happen.
      throw new HttpError(409, 'The session ended while the request was running')
    }
    this.#changeId(fresh)
  }

  #changeId(stored: IssuedId | undefined): void {
    this.#stored = stored
    this.#mustSendId = true
  }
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
