// The routes of iris-service.ts, by hand.
import { Type, type Static } from '@sinclair/typebox'
import type { FastifyInstance, onRequestHookHandler } from 'fastify'
import { findInvoices, invoiceList, InvoiceSearch, resourceNumbered, RESOURCES, userOf } from './invoices.js'

declare module 'fastify' {
  interface FastifyRequest {
    caller: string | undefined
  }
}

const params = Type.Object({ id: Type.Integer({ minimum: 1 }) })
type ById = { Params: { id: number } }

const identify: onRequestHookHandler = (request, reply, done) => {
  request.caller = userOf(request.headers['x-key'])
  if (request.caller === undefined) reply.code(403).send({ title: 'Forbidden', status: 403 })
  else done()
}

export function invoices(app: FastifyInstance): void {
  app.decorateRequest('caller')
  const response = { 200: invoiceList(Type.String({ format: 'date-time' })) }
  for (const [path, header, value] of [
    ['invoices', 'x-audited', 'yes'],
    ['settled', 'x-committed', 'true'],
  ] as const) {
    app.get<ById & { Querystring: Static<typeof InvoiceSearch> }>(
      `/customers/:id/${path}`,
      { onRequest: identify, schema: { params, querystring: InvoiceSearch, response } },
      async (request, reply) => {
        const found = await findInvoices(request.caller, request.params.id, request.query.limit)
        reply.header(header, value)
        return found
      },
    )
  }
}

export function refusals(app: FastifyInstance): void {
  app.decorateRequest('caller')
  app.get('/private', { onRequest: identify }, () => ({ secret: true }))
  app.get('/sold', async () => {
    throw Object.assign(new Error('The seat is sold'), { statusCode: 409 })
  })
}

export function resources(app: FastifyInstance): void {
  for (let index = 0; index < RESOURCES; index++) {
    const { In, Out, stored } = resourceNumbered(index)
    const [path, response] = [`/resources${index}/:id`, { 200: Out }]
    app.get<ById>(path, { schema: { params, response } }, async (request, reply) =>
      request.params.id === 7 ? stored : reply.code(404).send(),
    )
    app.put<ById>(path, { schema: { params, body: In, response } }, async (request) => ({
      id: request.params.id,
      ...(request.body as object),
    }))
  }
}
