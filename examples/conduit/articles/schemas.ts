import { z } from 'zod'
import { Filled, Name, Text } from '../text.js'
import { Profile } from '../users/schemas.js'

const line = Filled.max(1000, 'is too long')
const draft = z.object({
  title: line.meta({ examples: ['How to bake bread'] }),
  description: line.meta({ examples: ['A first loaf'] }),
  body: Filled.max(100_000, 'is too long').meta({ examples: ['Mix flour, water, salt and yeast.'] }),
  tagList: z
    .array(Name.meta({ examples: ['baking'] }))
    .max(20)
    .optional(),
})

export const NewArticle = z.object({ article: draft })
export const ArticleChanges = z.object({ article: draft.partial() })
const remark = Filled.max(5000, 'is too long').meta({ examples: ['Mine rose well.'] })
export const NewComment = z.object({ comment: z.object({ body: remark }) })
const limit = z.int().min(1).max(1000)
export const Page = z.object({ limit: limit.default(20), offset: z.int().min(0).default(0) })
/** RealWorld's clients ask for no page of comments, so they get the largest. */
export const CommentPage = Page.extend({ limit: limit.default(1000) })
export const Search = Page.extend({
  tag: Text.optional(),
  author: Text.optional(),
  favorited: Text.optional(),
})
export type NewArticle = z.infer<typeof NewArticle>
export type ArticleChanges = z.infer<typeof ArticleChanges>
export type NewComment = z.infer<typeof NewComment>
export type Page = z.infer<typeof Page>
export type Search = z.infer<typeof Search>

const time = z.iso.datetime().meta({ examples: ['2026-05-04T09:30:00.000Z'] })
const whole = z.int().meta({ examples: [1] })
const post = z.object({ author: Profile, createdAt: time, updatedAt: time })
const Summary = post.extend({
  slug: z.string(),
  title: z.string(),
  description: z.string(),
  tagList: z.array(z.string()),
  favorited: z.boolean(),
  favoritesCount: whole,
})
const Article = Summary.extend({ body: z.string() }).meta({ id: 'Article' })
const Comment = post.extend({ id: whole, body: z.string() }).meta({ id: 'Comment' })

export const OneArticle = z.object({ article: Article })
export const ArticleList = z.object({ articles: z.array(Summary), articlesCount: whole })
export const OneComment = z.object({ comment: Comment })
export const CommentList = z.object({ comments: z.array(Comment) })
export const TagList = z.object({ tags: z.array(z.string()) })
export type Summary = z.infer<typeof Summary>
export type Article = z.infer<typeof Article>
export type ArticleList = z.infer<typeof ArticleList>
export type Comment = z.infer<typeof Comment>
