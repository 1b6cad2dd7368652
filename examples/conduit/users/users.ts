import { Injectable } from 'fastify-iris'
import { hashPassword, isPassword } from '../auth/passwords.js'
import { Tokens } from '../auth/tokens.js'
import { Database } from '../database/database.js'
import { fail } from '../errors.js'
import type { Login, NewUser, User, UserChanges } from './schemas.js'

/** Each write is one statement and has no transaction, so that no other request waits for a password's hash. */
@Injectable()
export class Users {
  constructor(
    private readonly db: Database,
    private readonly tokens: Tokens,
  ) {}

  /** The whole row, with a new token. `@Returns` sends only the fields of its schema. */
  async get(id: number): Promise<User> {
    const found = this.db.query.selectFrom('users').selectAll().where('id', '=', id)
    return { ...(await found.executeTakeFirstOrThrow()), token: await this.tokens.sign(id) }
  }

  async register({ password, ...fields }: NewUser['user']): Promise<User> {
    const row = { ...fields, passwordHash: await hashPassword(password) }
    const insert = this.db.query.insertInto('users').values(row).returning('id')
    const { id } = await insert.executeTakeFirstOrThrow().catch(refuseDuplicate)
    return this.get(id)
  }

  async login({ email, password }: Login['user']): Promise<User> {
    const user = await this.db.query
      .selectFrom('users')
      .selectAll()
      .where('email', '=', email)
      .executeTakeFirst()
    if (!user || !(await isPassword(password, user.passwordHash))) fail(401, 'credentials', 'invalid')
    return this.get(user.id)
  }

  async update(id: number, { password, ...fields }: UserChanges['user']): Promise<User> {
    const row = password ? { ...fields, passwordHash: await hashPassword(password) } : fields
    if (Object.keys(row).length === 0) return this.get(id)
    await this.db.query.updateTable('users').set(row).where('id', '=', id).execute().catch(refuseDuplicate)
    return this.get(id)
  }
}

function refuseDuplicate(error: Error): never {
  const [, column] = /UNIQUE constraint failed: users\.(\w+)/.exec(error.message) ?? []
  if (column) fail(409, column, 'has already been taken')
  throw error
}
