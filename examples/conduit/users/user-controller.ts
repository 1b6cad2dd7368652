import { Body, Controller, Get, Post, Put, Returns, Use } from 'fastify-iris'
import { Identify, SignedIn, Viewer } from '../auth/guards.js'
import { Errors } from '../errors.js'
import { Login, NewUser, OneUser, UserChanges, type User } from './schemas.js'
import { Users } from './users.js'

@Controller()
export class UserController {
  constructor(
    private readonly users: Users,
    private readonly viewer: Viewer,
  ) {}

  @Post('/users')
  @Returns(OneUser, { status: 201 })
  @Returns(Errors, { status: 409 })
  async register(@Body(NewUser) { user }: NewUser): Promise<{ user: User }> {
    return { user: await this.users.register(user) }
  }

  @Post('/users/login')
  @Returns(OneUser)
  @Returns(Errors, { status: 401 })
  async login(@Body(Login) { user }: Login): Promise<{ user: User }> {
    return { user: await this.users.login(user) }
  }

  @Get('/user')
  @Use(Identify, SignedIn)
  @Returns(OneUser)
  async read(): Promise<{ user: User }> {
    return { user: await this.users.get(this.viewer.id) }
  }

  @Put('/user')
  @Use(Identify, SignedIn)
  @Returns(OneUser)
  @Returns(Errors, { status: 409 })
  async update(@Body(UserChanges) { user }: UserChanges): Promise<{ user: User }> {
    return { user: await this.users.update(this.viewer.id, user) }
  }
}
