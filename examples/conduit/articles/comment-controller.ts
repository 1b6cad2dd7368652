import { Body, Controller, Delete, Get, Post, Query, Returns, Tool } from 'fastify-iris'
import { Viewer, Write } from '../auth/guards.js'
import { Comments } from './comments.js'
import { CommentList, CommentPage, NewComment, OneComment, type Comment, type Page } from './schemas.js'

@Controller('/articles/{slug}/comments')
export class CommentController {
  constructor(
    private readonly comments: Comments,
    private readonly viewer: Viewer,
  ) {}

  @Get('/')
  @Returns(CommentList)
  async list(slug: string, @Query(CommentPage) page: Page): Promise<{ comments: Comment[] }> {
    return { comments: await this.comments.list(slug, page, this.viewer.id) }
  }

  @Tool({ name: 'add_comment', description: 'Comments on an article as the signed-in user' })
  @Post('/')
  @Write
  @Returns(OneComment, { status: 201 })
  async create(slug: string, @Body(NewComment) { comment }: NewComment): Promise<{ comment: Comment }> {
    return { comment: await this.comments.create(slug, comment.body, this.viewer.id) }
  }

  @Delete('/{id:int}')
  @Write
  remove(slug: string, id: number): Promise<void> {
    return this.comments.remove(slug, id, this.viewer.id)
  }
}
