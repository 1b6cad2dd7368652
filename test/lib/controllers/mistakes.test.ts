import { Type } from '@sinclair/typebox'
import iris, {
  Args,
  Body,
  Controller,
  Get,
  Inject,
  Injectable,
  Input,
  Param,
  Params,
  Query,
  Req,
  Returns,
  Route,
  Use,
} from 'fastify-iris'
import t from 'tap'
import { appWith, refuses } from '../../support/app.js'
import { refusesToStart } from '../../support/controllers.js'

const Thing = Type.Object({ a: Type.String() })

/** A controller with one method, of `length` arguments, and what would be written around it. */
function controller(name, length, { args, methods, ...options } = {}) {
  class C {}
  C.prototype[name] = Object.defineProperty(function () {}, 'length', { value: length })
  return Controller('/c', {
    ...options,
    args: args && { [name]: args },
    methods: methods && { [name]: methods },
  })(C)
}

t.test('mistakes in a method stop the start, with its name and the fix', async (t) => {
  const by = '{id:int}'
  const table = [
    [controller('GetBy', 1), 'IRIS_BY_UNKNOWN', "Add { by: '{id:int}' } to @Controller"],
    [controller('GetBy', 2, { by }), 'IRIS_BY_UNKNOWN', "{ by: ['{id:int}', '{id2:int}'] }"],
    [controller('GetBy', 1, { by, args: [Param('slug')] }), 'IRIS_BY_UNKNOWN', "@Param('{slug:int}')"],
    [controller('GetBy', 1, { by: 'id' }), 'IRIS_PATH_SYNTAX', "'id' is not the template"],
    [controller('Post', 1), 'IRIS_ARGUMENT', 'argument 1 has no source'],
    [controller('PutByName', 2, { by }), 'IRIS_ARGUMENT', 'argument 2 has no source'],
    [controller('Get', 1, { args: [Param('id')] }), 'IRIS_ARGUMENT', "asks for 'id'"],
    [controller('PutBy', 1, { by, args: [Body(Thing)] }), 'IRIS_ARGUMENT', 'Take every parameter'],
    [controller('Get', 1, { args: [Body(Thing)] }), 'IRIS_ARGUMENT', 'GET, which has no body'],
    [controller('Any', 1, { args: [Body(Thing)] }), 'IRIS_ARGUMENT', 'has no body'],
    [
      controller('Post', 2, { args: [Body(Thing), Body(Thing)] }),
      'IRIS_ARGUMENT',
      'two arguments take the body',
    ],
    [controller('Get', 2, { args: [Query('q'), Query('q')] }), 'IRIS_ARGUMENT', "take 'q'"],
    [controller('Post', 1, { args: [Body(undefined)] }), 'IRIS_SCHEMA', 'circular'],
    [
      controller('Post', 1, { args: [Body({ type: 'object', properties: { a: undefined } })] }),
      'IRIS_SCHEMA',
      'circular',
    ],
    [controller('Post', 1, { args: [Body({ a: Type.String() })] }), 'IRIS_SCHEMA', 'TypeBox'],
    [controller('Post', 1, { args: [Body(Type.String({ format: 'nope' }))] }), 'IRIS_SCHEMA', "'nope'"],
    [controller('Get', 1, { args: [Input(Thing)] }), 'IRIS_SCHEMA', "field 'a' needs { in"],
    [controller('Get', 1, { args: [Params(Thing)] }), 'IRIS_ARGUMENT', "path parameter 'a'"],
    [controller('Get', 0, { methods: [Returns(undefined)] }), 'IRIS_SCHEMA', '@Returns'],
    [
      controller('Post', 1, { args: [Body(Thing)], methods: [Route({ schema: { body: Thing } })] }),
      'IRIS_ARGUMENT',
      'both @Route',
    ],
    [controller('GetByWildcard', 1, { args: [Param('{n:int}')] }), 'IRIS_ARGUMENT', "of type 'path'"],
    [
      controller('find', 1, { args: [Param('{id:int}')], methods: [Get('/{id}')] }),
      'IRIS_ARGUMENT',
      "@Param('id')",
    ],
    [controller('getUser', 1, { args: [Req()] }), 'IRIS_CONTROLLER', 'its name spells none'],
  ]
  for (const [type, code, text] of table) await refusesToStart(t, type, code, text, /C\.\w+/)
})

t.test('emitted types are checked against the path', async (t) => {
  @Controller()
  class Untyped {
    @Get('/:id')
    find(_id: number) {}
  }
  await refusesToStart(t, Untyped, 'IRIS_ARGUMENT', 'Untyped.find', "write '{id:int}'")
})

t.test('what is not a controller', async (t) => {
  await refusesToStart(t, class Bare {}, 'IRIS_CONTROLLER', 'controllers[0] (Bare) needs @Controller')
  await refusesToStart(t, { controllers: [undefined] }, 'IRIS_CONTROLLER', 'circular')
  await refusesToStart(t, controller('get', 0), 'IRIS_CONTROLLER', 'no routes')
  @Controller()
  class Arrow {
    Get = () => 1
    Post() {}
  }
  await refusesToStart(t, Arrow, 'IRIS_CONTROLLER', "'Get' is a property")
})

t.test('misused decorators throw where they stand', async (t) => {
  class C {
    static Get() {}
    Post() {}
  }
  const table = [
    [() => Controller(C), 'IRIS_DECORATOR'],
    [() => Controller('/', { bye: 1 })(C), 'IRIS_OPTION_UNKNOWN'],
    [() => Controller('/', { args: { Put: [] } })(C), 'IRIS_CONTROLLER'],
    [() => Controller('/', { inject: [undefined] })(C), 'IRIS_OPTION_INVALID'],
    [() => Get(C.prototype), 'IRIS_DECORATOR'],
    [() => Get()(C, 'Get', {}), 'IRIS_DECORATOR'],
    [() => Get()(C), 'IRIS_DECORATOR'],
    [() => Body(Thing)(C, undefined, 0), 'IRIS_DECORATOR'],
    [() => Use(undefined), 'IRIS_DECORATOR'],
    [() => Route({ url: '/' }), 'IRIS_DECORATOR'],
    [() => Args(Req), 'IRIS_ARGUMENT'],
    [() => Inject(undefined), 'IRIS_INJECT_UNKNOWN'],
    [() => Returns(Thing, { status: 99 }), 'IRIS_OPTION_INVALID'],
  ]
  for (const [action, code] of table) await refuses(t, action, code)
})

t.test('unknown options of iris', async (t) => {
  await refuses(
    t,
    () => appWith(t, iris, { controller: [] }),
    'IRIS_OPTION_UNKNOWN',
    "'controller'",
    'controllers',
  )
  await refuses(t, () => appWith(t, iris, { routing: false }), 'IRIS_OPTION_INVALID', "'routing'")
  await refuses(
    t,
    () => appWith(t, iris, { routing: { slash: true } }),
    'IRIS_OPTION_UNKNOWN',
    "routing: unknown option 'slash'",
  )
})

t.test('@Injectable without its parentheses', async (t) => {
  class Mailer {}
  await refuses(t, () => Injectable(Mailer), 'IRIS_DECORATOR', '@Injectable()')
})
