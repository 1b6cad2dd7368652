import { serve } from '@hono/node-server'
import { zValidator } from '@hono/zod-validator'
import { Hono, type Context } from 'hono'
import { HOST, MovieStore, type Apps } from '../apps/domain.js'
import { Movie, Order } from './schemas.js'

const store = new MovieStore()

class Caller {
  constructor(private readonly context: Context) {}

  name() {
    return this.context.req.header('x-user')
  }
}

const app = new Hono()
  .get('/movies/:id{[0-9]+}', (c) => {
    const movie = store.find(Number(c.req.param('id')))
    return movie === undefined ? c.notFound() : c.json(movie)
  })
  .post('/movies', zValidator('json', Movie), (c) => c.json(store.create(c.req.valid('json'))))
  .get('/mine/:id{[0-9]+}', (c) =>
    c.json({ user: new Caller(c).name(), movie: store.find(Number(c.req.param('id'))) }),
  )

// Hono has no response schemas, so the order goes back unfiltered.
const orders = new Hono().post('/echo', zValidator('json', Order), (c) => c.json(c.req.valid('json')))

const listen =
  ({ fetch }: Pick<Hono, 'fetch'>) =>
  (port: number) =>
    new Promise((resolve) => serve({ fetch, port, hostname: HOST }, resolve))

export default { movies: listen(app), order: listen(orders) } satisfies Apps
