// One tool that adds a film: as a method with `@Tool`, and on the SDK by hand.
import { createMcpHandler, fromJsonSchema, McpServer } from '@modelcontextprotocol/server'
import { Type, type Static } from '@sinclair/typebox'
import Fastify from 'fastify'
import iris, { Body, Controller, Returns, Tool } from 'fastify-iris'
import { HOST, MovieStore, type Apps, type NewMovie } from './domain.js'
import { NewMovieSchema } from './schemas.js'

const Added = Type.Object({
  id: Type.Integer(),
  name: Type.String(),
  year: Type.Integer(),
  genre: Type.String(),
  tags: Type.Integer(),
})
const store = new MovieStore()
const identity = { name: 'movies', version: '1.0.0' }

function controller(index: number) {
  @Controller(`/movies${index || ''}`)
  class MovieController {
    @Tool({ name: `add_movie${index || ''}` })
    @Returns(Added)
    Post(@Body(NewMovieSchema) movie: NewMovie) {
      return store.create(movie) as Static<typeof Added>
    }
  }
  return MovieController
}

async function withTools(count: number, port: number) {
  const app = Fastify()
  await app.register(iris, {
    controllers: Array.from({ length: count }, (_, index) => controller(index)),
    mcp: identity,
  })
  await app.listen({ port, host: HOST })
}

async function byHand(port: number) {
  const schemas = {
    inputSchema: fromJsonSchema<NewMovie>(NewMovieSchema as object),
    outputSchema: fromJsonSchema(Added as object),
  }
  const handler = createMcpHandler(() => {
    const server = new McpServer(identity)
    server.registerTool('add_movie', schemas, (movie) => {
      const added = store.create(movie) as Static<typeof Added>
      return { content: [{ type: 'text', text: JSON.stringify(added) }], structuredContent: added }
    })
    return server
  })
  const app = Fastify()
  app.post('/mcp', async ({ headers, body }, reply) => {
    const request = new Request(`http://${HOST}/mcp`, {
      method: 'POST',
      headers: headers as Record<string, string>,
    })
    const response = await handler.fetch(request, { parsedBody: body })
    return reply
      .code(response.status)
      .headers(Object.fromEntries(response.headers))
      .send(await response.text())
  })
  await app.listen({ port, host: HOST })
}

export default {
  tools: (port) => withTools(2, port),
  'tools-200': (port) => withTools(200, port),
  'by-hand': byHand,
} satisfies Apps
