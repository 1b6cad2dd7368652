import { Injectable } from 'fastify-iris'
import type { Selectable } from 'kysely'
import { Database } from '../database/database.js'
import type { Select, Tables } from '../database/tables.js'
import { fail } from '../errors.js'
import { Profiles, toProfile, type ProfileRow } from '../users/profiles.js'
import { Articles } from './articles.js'
import type { Comment, Page } from './schemas.js'

@Injectable()
export class Comments {
  constructor(
    private readonly db: Database,
    private readonly articles: Articles,
    private readonly profiles: Profiles,
  ) {}

  async list(slug: string, { limit, offset }: Page, viewerId: number): Promise<Comment[]> {
    const { id } = await this.articles.get(slug, viewerId)
    const found = this.#seenBy(viewerId).where('articleId', '=', id)
    const rows = await found.orderBy('comments.id').limit(limit).offset(offset).execute()
    return rows.map((row) => ({ ...row, author: toProfile(row) }))
  }

  async create(slug: string, body: string, authorId: number): Promise<Comment> {
    const { id: articleId } = await this.articles.get(slug, authorId)
    const now = new Date().toISOString()
    const row = { articleId, authorId, body, createdAt: now, updatedAt: now }
    const insert = this.db.query.insertInto('comments').values(row).returning('id')
    const { id } = await insert.executeTakeFirstOrThrow()
    return this.#get(id, articleId, authorId)
  }

  async remove(slug: string, id: number, userId: number): Promise<void> {
    const article = await this.articles.get(slug, userId)
    const { authorId } = await this.#get(id, article.id, userId)
    if (authorId !== userId) fail(403, 'comment', 'forbidden')
    await this.db.query.deleteFrom('comments').where('id', '=', id).execute()
  }

  async #get(id: number, articleId: number, viewerId: number): Promise<Comment & { authorId: number }> {
    const found = this.#seenBy(viewerId).where('comments.id', '=', id).where('articleId', '=', articleId)
    const row = (await found.executeTakeFirst()) ?? fail(404, 'comment', 'not found')
    return { ...row, author: toProfile(row) }
  }

  #seenBy(viewerId: number): Select<'users' | 'comments', ProfileRow & Selectable<Tables['comments']>> {
    return this.profiles.seenBy(viewerId).innerJoin('comments', 'authorId', 'users.id').selectAll('comments')
  }
}
