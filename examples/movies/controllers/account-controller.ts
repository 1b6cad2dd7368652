import { Type, type Static } from '@sinclair/typebox'
import type { FastifyRequest } from 'fastify'
import { Body, Controller, redirect, Req, Route, Session, view, type Result } from 'fastify-iris'
import { isAdmin } from './admin.js'

const Login = Type.Object({ user: Type.String(), password: Type.String() })

@Controller('/')
@Route({ schema: { hide: true } })
export class AccountController {
  GetLogin(): Result {
    return view('login', { title: 'Sign in' })
  }

  @Route({ config: { rateLimit: { max: 10, timeWindow: '1 minute' } } })
  PostLogin(
    @Body(Login) { user, password }: Static<typeof Login>,
    @Session() session: Session,
    @Req() request: FastifyRequest,
  ): Result {
    if (!isAdmin(user, password, request))
      return view('login', { title: 'Sign in', tried: user }, { status: 403 })
    session.regenerate()
    session.set('user', user)
    return redirect('/', 303)
  }

  PostLogout(@Session() session: Session): Result {
    session.destroy()
    return redirect('/', 303)
  }
}
