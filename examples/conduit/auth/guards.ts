import type { FastifyRequest } from 'fastify'
import { Around, combine, Injectable, Use, type Guard } from 'fastify-iris'
import { Transaction } from '../database/transaction.js'
import { fail } from '../errors.js'
import { Tokens } from './tokens.js'

/** The user who sent the request. A stranger has the id 0, which no user has. */
@Injectable({ scope: 'request' })
export class Viewer {
  id = 0
}

/** Fills in the `Viewer` from `Authorization: Token ...`. A stranger passes, but a bad token does not. */
@Injectable({ scope: 'request' })
export class Identify implements Guard {
  static security = {
    Token: { type: 'apiKey', in: 'header', name: 'Authorization', description: 'Token JWT' },
  }
  static securityOptional = true

  constructor(
    private readonly tokens: Tokens,
    private readonly viewer: Viewer,
  ) {}

  async allow({ headers: { authorization } }: FastifyRequest): Promise<boolean> {
    if (authorization) this.viewer.id = await this.tokens.userIdOf(authorization.replace(/^Token +/i, ''))
    return true
  }
}

/** Refuses a stranger. It must come after `Identify`. */
@Injectable({ scope: 'request' })
export class SignedIn implements Guard {
  static security = Identify.security

  constructor(private readonly viewer: Viewer) {}

  allow(): boolean {
    return this.viewer.id !== 0 || fail(401, 'token', 'is missing')
  }
}

/** For a method that changes data: it needs a user, and does all of its work or none. */
export const Write = combine(Use(SignedIn), Around(Transaction))
