import Fastify, { type FastifyInstance } from 'fastify'
import { basicAuth, html } from 'fastify-iris'
import hooks from 'fastify-iris/hooks'

/** Typed paths, a guarded group, a subdomain and a mounted app. Hooks report each of them to `log`. */
export default async function buildApp(
  log: (line: string) => void,
  password: string,
): Promise<FastifyInstance> {
  const app = Fastify()
  // It brings routing and problems with it.
  await app.register(hooks)
  app.hooks
    .onGroup(({ prefix, subdomain }) => log(`group ${prefix}${subdomain ? ` on ${subdomain}` : ''}`))
    .onRoute(({ method, path, name }) => log(`${method} ${path}${name ? ` as ${name}` : ''}`))
    .onListen(({ url }) => log(`Listening on ${url}`))
  app.onErrorCode(404, () => html('<h1>Nothing here</h1>'))

  app.get('/', () => ({ first: app.urlFor('user', { id: 1 }), admin: app.urlFor('admin.routes') }))
  app.get('/users/{id:int min(1)}', { name: 'user' }, ({ params }) => params)
  app.get('/users/{name:alphabetical}', ({ params }) => params)
  app.get('/archive/{day:date else 400}', ({ params }) => params)
  app.get('/me', (_request, reply) => reply.forward('/users/1'))

  app.group('/admin', { name: 'admin.', use: basicAuth({ users: { admin: password } }) }, (admin) => {
    admin.get('/routes', { name: 'routes' }, () => app.listRoutes())
  })
  app.group('', { subdomain: '*' }, (tenants) => {
    tenants.get('/', ({ subdomain }) => ({ tenant: subdomain }))
  })

  const blog = Fastify()
  await blog.register(hooks)
  blog.hooks.onMount(() => log('blog mounted')).onRoute(({ method, path }) => log(`${method} ${path}`))
  blog.get('/{slug}', ({ params }) => params)
  app.mount('/blog', blog)
  return app
}
