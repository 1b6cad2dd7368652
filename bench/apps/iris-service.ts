// Controllers as a real service writes them.
import { Type, type Static } from '@sinclair/typebox'
import type { FastifyRequest } from 'fastify'
import {
  Around,
  Body,
  Controller,
  Get,
  HttpError,
  Injectable,
  Query,
  Returns,
  Use,
  type Call,
  type Guard,
} from 'fastify-iris'
import { findInvoices, invoiceList, InvoiceSearch, resourceNumbered, userOf } from './invoices.js'

@Injectable({ scope: 'request' })
class Caller {
  user: string | undefined
}

@Injectable({ scope: 'request' })
class Identify implements Guard {
  constructor(private readonly caller: Caller) {}

  allow(request: FastifyRequest) {
    this.caller.user = userOf(request.headers['x-key'])
    return this.caller.user !== undefined
  }
}

@Injectable({ scope: 'request' })
class Invoices {
  constructor(private readonly caller: Caller) {}

  of(customer: number, limit: number) {
    return findInvoices(this.caller.user, customer, limit)
  }
}

async function audit(call: Call, next: () => Promise<unknown>) {
  const result = await next()
  call.reply.header('x-audited', 'yes')
  return result
}

/** Commits only a success, as a transaction does. */
async function transaction(call: Call, next: () => Promise<unknown>) {
  const result = await next()
  call.reply.header('x-committed', String(call.statusOf(result) < 400))
  return result
}

const List = invoiceList(Type.Date())

@Controller('/customers')
@Use(Identify)
export class InvoiceController {
  constructor(private readonly invoices: Invoices) {}

  @Get('/{id:int min(1)}/invoices')
  @Around(audit)
  @Returns(List)
  list(id: number, @Query(InvoiceSearch) { limit }: Static<typeof InvoiceSearch>) {
    return this.invoices.of(id, limit)
  }

  @Get('/{id:int min(1)}/settled')
  @Around(transaction)
  @Returns(List)
  settle(id: number, @Query(InvoiceSearch) { limit }: Static<typeof InvoiceSearch>) {
    return this.invoices.of(id, limit)
  }
}

@Controller()
export class RefusalController {
  @Use((request) => userOf(request.headers['x-key']) !== undefined)
  GetPrivate() {
    return { secret: true }
  }

  async GetSold(): Promise<never> {
    throw new HttpError(409, 'The seat is sold')
  }
}

export function resource(index: number) {
  const { In, Out, stored } = resourceNumbered(index)
  @Controller(`/resources${index}`, { by: '{id:int min(1)}' })
  class Resource {
    @Returns(Out)
    async GetBy(id: number) {
      return id === 7 ? stored : undefined
    }

    @Returns(Out)
    async PutBy(id: number, @Body(In) body: unknown) {
      return { id, ...(body as object) }
    }
  }
  return Resource
}
