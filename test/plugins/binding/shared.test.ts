import { FormatRegistry, Type } from '@sinclair/typebox'
import iris, { Body, Controller, Refine, Returns } from 'fastify-iris'
import t from 'tap'
import { bare } from '../../support/app.js'
import { call } from '../../support/controllers.js'
import { output } from '../../support/run.js'

const Shout = Type.Transform(Type.String())
  .Decode((text) => text.toUpperCase())
  .Encode((text) => `${text}!`)

@Controller()
class Words {
  @Returns(Type.Ref('Word'))
  Post(@Body(Type.Ref('Word')) word) {
    return word
  }
}

for (const when of ['before', 'after']) {
  t.test(`a schema shared ${when} the plugin keeps its rules`, async (t) => {
    const Word = Refine(Type.Object({ text: Shout }, { $id: 'Word' }), ({ text }) => text.length > 1)
    const app = bare(t)
    if (when === 'before') app.addSchema(Word)
    await app.register(iris, { controllers: [Words], openapi: true })
    if (when === 'after') app.addSchema(Word)
    t.match(await call(app, 'POST /', { body: { text: 'a' } }), [400, { errors: [{ keyword: 'refine' }] }])
    t.strictSame(await call(app, 'POST /', { body: { text: 'hi' } }), [200, { text: 'HI!' }])
    t.strictSame(Object.keys(app.swagger().components.schemas.Word).sort(), [
      'properties',
      'required',
      'type',
    ])
  })
}

t.test('a schema that was shared before the library was imported stops the start', async (t) => {
  const program = `
    const { Type } = require('@sinclair/typebox')
    const app = require('fastify')().addSchema(Type.String({ $id: 'Card' }))
    app.register(require('fastify-iris').default)
    app.register(async (scope) => scope.get('/', { schema: { response: { 200: Type.Ref('Card') } } }, () => ''))
    app.ready().catch((error) => console.log(error.code, error.message))`
  t.match(
    await output('node', ['-e', program]),
    /^IRIS_SCHEMA .*'Card' was added before fastify-iris was imported/,
  )
})

t.test("formats in TypeBox's own registry count, from ESM and from CommonJS", async (t) => {
  FormatRegistry.Set('odd', (text) => text.length % 2 === 1)
  const app = bare(t)
  await app.register(iris)
  app.post('/', { schema: { body: Type.Array(Type.String({ format: 'odd' })) } }, () => 'taken')
  t.strictSame(
    [(await call(app, 'POST /', { body: ['a'] }))[0], (await call(app, 'POST /', { body: ['ab'] }))[0]],
    [200, 400],
  )

  const program = `
    const { FormatRegistry, Type } = require('@sinclair/typebox')
    FormatRegistry.Set('odd', (text) => text.length % 2 === 1)
    const app = require('fastify')().register(require('fastify-iris').default)
    app.register(async (scope) => scope.post('/', { schema: { body: Type.Array(Type.String({ format: 'odd' })) } }, () => 'taken'))
    Promise.all([['a'], ['ab']].map((body) => app.inject({ method: 'POST', url: '/', body })))
      .then((answers) => console.log(...answers.map(({ statusCode }) => String(statusCode))))`
  t.equal(await output('node', ['-e', program]), '200 400\n')
})
