import Fastify, { type FastifyInstance } from 'fastify'
import iris, { provide, serverOptions, type Module, type Provider } from 'fastify-iris'
import { ArticleController, TagController } from './articles/article-controller.js'
import { CommentController } from './articles/comment-controller.js'
import { Identify } from './auth/guards.js'
import { Database } from './database/database.js'
import { errorShape } from './errors.js'
import { ProfileController } from './users/profile-controller.js'
import { UserController } from './users/user-controller.js'

// `users` has no `Identify`, so that a client can sign in while it still sends an expired token.
const users: Module = { controllers: [UserController] }
const profiles: Module = { controllers: [ProfileController], use: Identify }
const articles: Module = { controllers: [ArticleController, CommentController, TagController], use: Identify }

interface Settings {
  databaseFile?: string
  tracing?: boolean
  overrides?: Provider[]
}

export default async function buildApp(settings: Settings = {}): Promise<FastifyInstance> {
  const { databaseFile, tracing, overrides } = settings
  const app = Fastify(serverOptions({ logger: { level: 'warn' } }))
  if (tracing) await app.register(import('./tracing.js'))
  await app.register(iris, {
    prefix: '/api',
    modules: [users, profiles, articles],
    providers: [provide(Database, { useFactory: () => new Database(databaseFile || 'data/conduit.db') })],
    overrides,
    problems: { shape: errorShape },
    openapi: { info: { title: 'Conduit', version: '1.0.0' } },
    mcp: { name: 'conduit' },
    cors: true,
    hosts: { banner: true },
  })
  return app
}
