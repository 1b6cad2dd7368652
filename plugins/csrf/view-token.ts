import type { FastifyReply } from 'fastify'

/** Becomes a token only when it is printed, so that a page with no form sets no cookie and can be cached. */
class ViewToken {
  readonly #reply: FastifyReply

  constructor(reply: FastifyReply) {
    this.#reply = reply
  }

  toString(): string {
    return this.#reply.csrfToken()
  }

  /** Pug writes attributes this way. */
  toJSON(): string {
    return this.toString()
  }
}

/** Does nothing in a scope that lacks the `views` plugin. */
export function offerToViews(reply: FastifyReply): void {
  const { viewData } = reply as { viewData?: Record<string, unknown> }
  if (viewData !== undefined) viewData.csrfToken = new ViewToken(reply)
}
