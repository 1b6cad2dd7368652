import { Injectable } from 'fastify-iris'
import { sql, type Selectable, type SqlBool } from 'kysely'
import { randomBytes } from 'node:crypto'
import { Database } from '../database/database.js'
import type { Select, Tables } from '../database/tables.js'
import { fail } from '../errors.js'
import { Profiles, toProfile, type ProfileRow } from '../users/profiles.js'
import type { Article, ArticleChanges, ArticleList, NewArticle, Search, Summary } from './schemas.js'

type Columns = Omit<Selectable<Tables['articles']>, 'body'>
type Row = Columns &
  ProfileRow & { tagsJson: string | null; favorited: SqlBool; favoritesCount: number | null }

@Injectable()
export class Articles {
  constructor(
    private readonly db: Database,
    private readonly profiles: Profiles,
  ) {}

  async get(slug: string, viewerId: number): Promise<Article & Columns> {
    const row = await this.#seenBy(viewerId).select('body').where('slug', '=', slug).executeTakeFirst()
    return row ? { ...toSummary(row), body: row.body } : fail(404, 'article', 'not found')
  }

  async list(search: Search & { isFeed?: true }, viewerId: number): Promise<ArticleList> {
    const { tag, author, favorited, isFeed, limit, offset } = search
    const tags = this.db.query.selectFrom('tags').select('articleId')
    const fans = this.db.query.selectFrom('favorites').innerJoin('users', 'id', 'userId').select('articleId')
    let found = this.#seenBy(viewerId)
    if (isFeed) found = found.where('authorId', 'in', this.profiles.followedBy(viewerId))
    if (author) found = found.where('username', '=', author)
    if (tag) found = found.where('articles.id', 'in', tags.where('name', '=', tag))
    if (favorited) found = found.where('articles.id', 'in', fans.where('username', '=', favorited))

    const rows = await found.orderBy('articles.id', 'desc').limit(limit).offset(offset).execute()
    const total = found.clearSelect().select((eb) => eb.fn.countAll<number>().as('articlesCount'))
    return { articles: rows.map(toSummary), ...(await total.executeTakeFirstOrThrow()) }
  }

  async create({ tagList = [], ...fields }: NewArticle['article'], authorId: number): Promise<Article> {
    const now = new Date().toISOString()
    const row = { ...fields, authorId, slug: slugOf(fields.title), createdAt: now, updatedAt: now }
    const insert = this.db.query.insertInto('articles').values(row).returning('id')
    const { id } = await insert.executeTakeFirstOrThrow()
    await this.#setTags(id, tagList)
    return this.get(row.slug, authorId)
  }

  async update(slug: string, changes: ArticleChanges['article'], userId: number): Promise<Article> {
    const { tagList, ...fields } = changes
    const { id, title } = await this.#getOwn(slug, userId)
    if (Object.keys(changes).length === 0) return this.get(slug, userId)
    if (fields.title && fields.title !== title) slug = slugOf(fields.title)
    const row = { ...fields, slug, updatedAt: new Date().toISOString() }
    await this.db.query.updateTable('articles').set(row).where('id', '=', id).execute()
    if (tagList) await this.#setTags(id, tagList)
    return this.get(slug, userId)
  }

  async remove(slug: string, userId: number): Promise<void> {
    const { id } = await this.#getOwn(slug, userId)
    await this.db.query.deleteFrom('articles').where('id', '=', id).execute()
  }

  async favorite(slug: string, userId: number): Promise<Article> {
    const { id: articleId } = await this.get(slug, userId)
    await this.db.query.insertInto('favorites').orIgnore().values({ articleId, userId }).execute()
    return this.get(slug, userId)
  }

  async unfavorite(slug: string, userId: number): Promise<Article> {
    const { id: articleId } = await this.get(slug, userId)
    await this.db.query
      .deleteFrom('favorites')
      .where((eb) => eb.and({ articleId, userId }))
      .execute()
    return this.get(slug, userId)
  }

  /** The 1,000 most popular tags, in that order. */
  async tags(): Promise<string[]> {
    const names = this.db.query.selectFrom('tags').select('name').groupBy('name')
    const rows = await names
      .orderBy((eb) => eb.fn.countAll(), 'desc')
      .limit(1000)
      .execute()
    return rows.map(({ name }) => name)
  }

  /** A query for every article as the viewer sees it, without its body. */
  #seenBy(viewerId: number): Select<'users' | 'articles', Row> {
    return this.profiles
      .seenBy(viewerId)
      .innerJoin('articles', 'authorId', 'users.id')
      .select(['articles.id', 'authorId', 'slug', 'title', 'description', 'createdAt', 'updatedAt'])
      .select((eb) => {
        const tags = eb.selectFrom('tags').whereRef('articleId', '=', 'articles.id')
        const favorites = eb.selectFrom('favorites').whereRef('articleId', '=', 'articles.id')
        return [
          tags.select(sql<string>`json_group_array(name ORDER BY name)`.as('json')).as('tagsJson'),
          favorites.select(eb.fn.countAll<number>().as('count')).as('favoritesCount'),
          eb.exists(favorites.select('userId').where('userId', '=', viewerId)).as('favorited'),
        ]
      })
  }

  async #getOwn(slug: string, userId: number): Promise<Columns> {
    const article = await this.get(slug, userId)
    return article.authorId === userId ? article : fail(403, 'article', 'forbidden')
  }

  async #setTags(articleId: number, names: string[]): Promise<void> {
    await this.db.query.deleteFrom('tags').where('articleId', '=', articleId).execute()
    for (const name of names)
      await this.db.query.insertInto('tags').orIgnore().values({ articleId, name }).execute()
  }
}

function toSummary(row: Row): Summary & Columns {
  return {
    ...row,
    author: toProfile(row),
    tagList: JSON.parse(row.tagsJson ?? '[]') as string[],
    favorited: Boolean(row.favorited),
    favoritesCount: row.favoritesCount ?? 0,
  }
}

/** The title's first words, without accents. The random ending lets articles share a title. */
function slugOf(title: string): string {
  const plain = title.normalize('NFKD').replace(/\p{M}/gu, '').toLowerCase()
  const words = plain.slice(0, 60).match(/[a-z\d]+/g) ?? []
  return [...words, randomBytes(5).toString('hex')].join('-')
}
