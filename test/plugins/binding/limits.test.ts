import { Type } from '@sinclair/typebox'
import { Upload } from 'fastify-iris'
import binding from 'fastify-iris/binding'
import t from 'tap'
import { appWith } from '../../support/app.js'

async function poster(t, body) {
  const app = await appWith(t, binding)
  app.post('/', { schema: { body } }, (request) => typeof request.body.a)
  return (type: string, payload: string, headers = {}) =>
    app.inject({ method: 'POST', url: '/', payload, headers: { 'content-type': type, ...headers } })
}

t.test('a Content-Encoding that changes nothing leaves a file its own maxSize', async (t) => {
  const post = await poster(t, Type.Object({ a: Upload({ maxSize: '2mb' }) }))
  const body = `--b\r\nContent-Disposition: form-data; name=a; filename=a\r\n\r\n${'x'.repeat(2 ** 21)}\r\n--b--`
  for (const encoding of ['identity', 'Identity', ''])
    t.equal(
      (await post('multipart/form-data; boundary=b', body, { 'content-encoding': encoding })).body,
      'object',
    )
})

t.test('an integer of too many digits is refused where anything may stand', async (t) => {
  const post = await poster(t, Type.Object({ a: Type.Any(), text: Type.Optional(Type.String()) }))
  for (const type of ['application/json', 'application/yaml']) {
    t.equal((await post(type, `{"a": ${'9'.repeat(100)}}`)).body, 'bigint')
    t.equal((await post(type, `{"a": [-${'9'.repeat(101)}]}`)).statusCode, 400)
  }
  t.equal((await post('application/yaml', `{a: .inf, text: ${'9'.repeat(101)}}`)).body, 'number')
})
