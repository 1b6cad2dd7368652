// A controller for each row that times one plugin.
import { Type } from '@sinclair/typebox'
import type { FastifyReply } from 'fastify'
import {
  basicAuth,
  Body,
  Connection,
  Controller,
  Idempotent,
  Parts,
  Produces,
  Query,
  redirect,
  Res,
  Returns,
  Route,
  Socket,
  Use,
} from 'fastify-iris'
import { MOVIES, PASSWORD } from './domain.js'
import { Count, MovieList, Say } from './schemas.js'

@Controller()
export class PluginController {
  @Use(basicAuth({ users: { ann: PASSWORD } }))
  GetOffice() {
    return { open: true }
  }

  GetOld() {
    return redirect('/office')
  }

  @Produces('xml', 'msgpack')
  @Returns(Type.Object({ movie: MovieList }, { xml: { name: 'movies' } }))
  GetFormatted(@Query(Count) { count }: { count: number }) {
    return { movie: MOVIES.slice(0, count) }
  }

  async PostParts(@Parts({ fileSize: '10mb' }) parts: Parts) {
    let size = 0
    for await (const part of parts) {
      if (part.type === 'file') for await (const chunk of part.file) size += (chunk as Buffer).length
    }
    return { size }
  }
}

@Controller()
export class CachedController {
  @Route({ cache: 600 })
  @Returns(MovieList)
  GetCached(@Query(Count) { count }: { count: number }) {
    return MOVIES.slice(0, count)
  }
}

@Controller()
export class IdempotentController {
  /** Its keys expire at once, so each request is a first one. */
  @Idempotent({ required: true, ttl: 0.001 })
  PostFirst(@Body(Say) said: { text: string }) {
    return said
  }

  @Idempotent({ required: true })
  PostRetry(@Body(Say) said: { text: string }) {
    return said
  }
}

@Controller()
export class CsrfController {
  GetToken(@Res() reply: FastifyReply) {
    return { token: reply.csrfToken() }
  }

  PostSave() {
    return { saved: true }
  }
}

@Controller()
export class SocketController {
  @Socket('/echo')
  async echo(@Connection({ receives: Say, sends: Say }) socket: Connection<{ text: string }>) {
    for await (const message of socket) socket.send(message)
  }
}
