import type { FastifyInstance, FastifyReply, FastifyRequest, onSendHookHandler } from 'fastify'
import { ScopeValue } from '../../lib/compat/scopes.js'
import { scopesCovering } from '../../lib/contracts/scope-paths.js'
import { IrisError } from '../../lib/core/errors.js'
import { BareStatus, isErrorStatus, type HttpError } from '../../lib/core/http-error.js'

/**
 * Answers an error status, by returning a result as a controller method would or through `reply`.
 * If it does neither, the problem document is sent. If the message is withheld, as for a 500,
 * `error.cause` is what was thrown.
 */
export type ErrorCodeHandler = (error: HttpError, request: FastifyRequest, reply: FastifyReply) => unknown

type Code = number | 'any'

/** The `onErrorCode` handlers of every scope under one registration of the plugin. */
export class ErrorCodes {
  readonly #handlers = new ScopeValue<Map<Code, ErrorCodeHandler>>()
  readonly #scopes: FastifyInstance[] = []
  readonly #answered = new WeakSet<FastifyReply>()

  add(scope: FastifyInstance, code: Code, handler: ErrorCodeHandler): void {
    if ((code !== 'any' && !isErrorStatus(code)) || typeof handler !== 'function') {
      throw new IrisError(
        'IRIS_ERROR_CODE',
        "onErrorCode takes a status from 400 to 599 or 'any', and a function.",
      )
    }
    let handlers = this.#handlers.own(scope)
    if (handlers === undefined) {
      if (this.#handlers.nearest(scope) === undefined) scope.addHook('onSend', this.#catchBareStatus)
      this.#handlers.set(scope, (handlers = new Map<Code, ErrorCodeHandler>()))
      this.#scopes.push(scope)
    }
    if (handlers.has(code)) {
      throw new IrisError(
        'IRIS_ERROR_CODE',
        `onErrorCode(${code}) is set twice in the scope '${scope.prefix || '/'}'.`,
      )
    }
    handlers.set(code, handler)
  }

  /** The nearest handler for this status. A reply gets one only once, so that a handler's own error cannot loop. */
  take(reply: FastifyReply, status: number): ErrorCodeHandler | undefined {
    if (this.#scopes.length === 0 || this.#answered.has(reply)) return undefined
    this.#answered.add(reply)
    return this.#find(reply.request, status)
  }

  #find(request: FastifyRequest, status: number): ErrorCodeHandler | undefined {
    const candidates = request.is404
      ? scopesCovering(request, this.#scopes).map((scope) => this.#handlers.own(scope)!)
      : this.#handlers.all(request.server)
    for (const handlers of candidates) {
      const handler = handlers.get(status) ?? handlers.get('any')
      if (handler !== undefined) return handler
    }
    return undefined
  }

  /** Turns a plain route's `reply.code(404).send()` into an error, where a handler waits for it. */
  readonly #catchBareStatus: onSendHookHandler = (request, reply, payload, done) => {
    const status = reply.statusCode
    const isBare = payload === undefined && status >= 400 && !this.#answered.has(reply)
    if (isBare && this.#find(request, status) !== undefined) done(new BareStatus(status))
    else done(null, payload)
  }
}
