// node workers.js <count> <port>
import Fastify from 'fastify'
import iris, { Controller } from 'fastify-iris'
import { HOST, MovieStore } from '../apps/domain.js'

const store = new MovieStore()

@Controller('/movies', { by: '{id:int min(1)}' })
class MovieController {
  GetBy(id: number) {
    return store.find(id)
  }
}

const [workers, port] = process.argv.slice(2).map(Number)
const app = Fastify()
await app.register(iris, { controllers: [MovieController], hosts: { workers, banner: true } })
await app.run(`${HOST}:${port}`)
