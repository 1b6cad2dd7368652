import { Body, Controller, Delete, Get, Post, Put, Query, Returns, Tool, Use } from 'fastify-iris'
import { SignedIn, Viewer, Write } from '../auth/guards.js'
import { Articles } from './articles.js'
import {
  ArticleChanges,
  ArticleList,
  NewArticle,
  OneArticle,
  Page,
  Search,
  TagList,
  type Article,
} from './schemas.js'

@Controller('/articles')
export class ArticleController {
  constructor(
    private readonly articles: Articles,
    private readonly viewer: Viewer,
  ) {}

  @Tool({ name: 'list_articles', description: 'Lists articles, the newest first, by tag, author or fan' })
  @Get('/')
  @Returns(ArticleList)
  list(@Query(Search) search: Search): Promise<ArticleList> {
    return this.articles.list(search, this.viewer.id)
  }

  @Get('/feed')
  @Use(SignedIn)
  @Returns(ArticleList)
  feed(@Query(Page) page: Page): Promise<ArticleList> {
    return this.articles.list({ ...page, isFeed: true }, this.viewer.id)
  }

  @Tool({ name: 'read_article', description: 'Gives one article, with its text' })
  @Get('/{slug}')
  @Returns(OneArticle)
  async read(slug: string): Promise<{ article: Article }> {
    return { article: await this.articles.get(slug, this.viewer.id) }
  }

  @Tool({ name: 'publish_article', description: 'Publishes an article as the signed-in user' })
  @Post('/')
  @Write
  @Returns(OneArticle, { status: 201 })
  async create(@Body(NewArticle) { article }: NewArticle): Promise<{ article: Article }> {
    return { article: await this.articles.create(article, this.viewer.id) }
  }

  @Put('/{slug}')
  @Write
  @Returns(OneArticle)
  async update(
    slug: string,
    @Body(ArticleChanges) { article }: ArticleChanges,
  ): Promise<{ article: Article }> {
    return { article: await this.articles.update(slug, article, this.viewer.id) }
  }

  @Delete('/{slug}')
  @Write
  remove(slug: string): Promise<void> {
    return this.articles.remove(slug, this.viewer.id)
  }

  @Post('/{slug}/favorite')
  @Write
  @Returns(OneArticle)
  async favorite(slug: string): Promise<{ article: Article }> {
    return { article: await this.articles.favorite(slug, this.viewer.id) }
  }

  @Delete('/{slug}/favorite')
  @Write
  @Returns(OneArticle)
  async unfavorite(slug: string): Promise<{ article: Article }> {
    return { article: await this.articles.unfavorite(slug, this.viewer.id) }
  }
}

@Controller('/tags')
export class TagController {
  constructor(private readonly articles: Articles) {}

  @Get('/')
  @Returns(TagList)
  async list(): Promise<{ tags: string[] }> {
    return { tags: await this.articles.tags() }
  }
}
