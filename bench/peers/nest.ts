// NestJS at its fastest: on its own adapter for node:http, with Zod.
import 'reflect-metadata'
import {
  Body,
  Controller,
  Get,
  HttpCode,
  Inject,
  Injectable,
  Module,
  NotFoundException,
  Param,
  ParseIntPipe,
  Post,
  Query,
  Scope,
  SerializeOptions,
  StandardSchemaSerializerInterceptor,
  StandardSchemaValidationPipe,
  UseGuards,
  UseInterceptors,
  type CallHandler,
  type CanActivate,
  type ExecutionContext,
  type NestInterceptor,
  type Type,
} from '@nestjs/common'
import { NestFactory, REQUEST } from '@nestjs/core'
import { NodeAdapter } from '@nestjs/platform-node'
import type { IncomingMessage, ServerResponse } from 'node:http'
import { tap } from 'rxjs'
import { z } from 'zod'
import { HOST, MovieStore, type Apps, type NewMovie } from '../apps/domain.js'
import { findInvoices, userOf } from '../apps/invoices.js'
import { InvoiceList, InvoiceSearch, Movie, Order, Search } from './schemas.js'

const checked = (schema: z.ZodType) => ({ schema, pipes: [new StandardSchemaValidationPipe()] })
const keyOf = (context: ExecutionContext) =>
  context.switchToHttp().getRequest<IncomingMessage>().headers['x-key']

@Controller('movies')
class MovieController {
  constructor(private readonly movies: MovieStore) {}

  @Get(':id')
  find(@Param('id', ParseIntPipe) id: number) {
    const movie = this.movies.find(id)
    if (movie === undefined) throw new NotFoundException()
    return movie
  }

  @Post()
  @HttpCode(200)
  create(@Body(checked(Movie)) movie: NewMovie) {
    return this.movies.create(movie)
  }
}

@Injectable({ scope: Scope.REQUEST })
class Visitor {
  constructor(@Inject(REQUEST) private readonly request: IncomingMessage) {}

  name() {
    return this.request.headers['x-user']
  }
}

@Controller('mine')
class MineController {
  constructor(
    private readonly movies: MovieStore,
    private readonly visitor: Visitor,
  ) {}

  @Get(':id')
  find(@Param('id', ParseIntPipe) id: number) {
    return { user: this.visitor.name(), movie: this.movies.find(id) }
  }
}

/** The result goes back unfiltered here and for the order, which spares NestJS a second pass of Zod. */
@Controller('search')
class SearchController {
  constructor(private readonly movies: MovieStore) {}

  @Get()
  async search(@Query(checked(Search)) query: z.infer<typeof Search>) {
    return { q: query.q, page: query.page, movies: await this.movies.search(query) }
  }
}

@Controller('echo')
class OrderController {
  @Post()
  @HttpCode(200)
  create(@Body(checked(Order)) order: unknown) {
    return order
  }
}

@Injectable({ scope: Scope.REQUEST })
class Caller {
  user: string | undefined
}

@Injectable({ scope: Scope.REQUEST })
class Identify implements CanActivate {
  constructor(private readonly caller: Caller) {}

  canActivate(context: ExecutionContext) {
    this.caller.user = userOf(keyOf(context))
    return this.caller.user !== undefined
  }
}

@Injectable({ scope: Scope.REQUEST })
class Invoices {
  constructor(private readonly caller: Caller) {}

  of(customer: number, limit: number) {
    return findInvoices(this.caller.user, customer, limit)
  }
}

@Injectable()
class Audit implements NestInterceptor {
  intercept(context: ExecutionContext, next: CallHandler) {
    const response = context.switchToHttp().getResponse<ServerResponse>()
    return next.handle().pipe(tap(() => response.setHeader('x-audited', 'yes')))
  }
}

@Controller('customers')
@UseGuards(Identify)
class InvoiceController {
  constructor(private readonly invoices: Invoices) {}

  @Get(':id/invoices')
  @UseInterceptors(StandardSchemaSerializerInterceptor, Audit)
  @SerializeOptions({ schema: InvoiceList.element })
  list(@Param('id', ParseIntPipe) id: number, @Query(checked(InvoiceSearch)) { limit }: { limit: number }) {
    return this.invoices.of(id, limit)
  }
}

@Injectable()
class HasKey implements CanActivate {
  canActivate(context: ExecutionContext) {
    return userOf(keyOf(context)) !== undefined
  }
}

@Controller()
class RefusalController {
  @Get('private')
  @UseGuards(HasKey)
  secret() {
    return { secret: true }
  }
}

function serve(controllers: Type[], providers: Type[] = []) {
  @Module({ controllers, providers })
  class AppModule {}

  return async (port: number) => {
    const app = await NestFactory.create(AppModule, new NodeAdapter(), { logger: false })
    await app.listen(port, HOST)
  }
}

export default {
  movies: serve([MovieController, MineController], [MovieStore, Visitor]),
  search: serve([SearchController], [MovieStore]),
  order: serve([OrderController]),
  invoices: serve([InvoiceController], [Caller, Invoices]),
  refusals: serve([RefusalController]),
} satisfies Apps
