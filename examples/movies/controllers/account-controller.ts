import { Type, type Static } from '@sinclair/typebox'
import type { FastifyRequest } from 'fastify'
import { Body, Controller, Query, redirect, Req, Route, Session, view, type Result } from 'fastify-iris'
import { isAdmin } from './admin.js'

/** The film to come back to. */
const film = Type.Optional(Type.Integer())

const Arrival = Type.Object({ film, unsaved: Type.Optional(Type.Boolean()) })
const Login = Type.Object({ user: Type.String(), password: Type.String(), film })

@Controller('/')
@Route({ schema: { hide: true } })
export class AccountController {
  GetLogin(@Query(Arrival) arrival: Static<typeof Arrival>): Result {
    return view('login', { title: 'Sign in', ...arrival })
  }

  @Route({ config: { rateLimit: { max: 10, timeWindow: '1 minute' } } })
  PostLogin(
    @Body(Login) { user, password, film }: Static<typeof Login>,
    @Session() session: Session,
    @Req() request: FastifyRequest,
  ): Result {
    if (!isAdmin(user, password, request))
      return view('login', { title: 'Sign in', tried: user, film }, { status: 403 })
    session.regenerate()
    session.set('user', user)
    return redirect(film === undefined ? '/' : `/?film=${film}#edit`, 303)
  }

  PostLogout(@Session() session: Session): Result {
    session.destroy()
    return redirect('/', 303)
  }
}
