import iris from 'fastify-iris'
import t from 'tap'
import { appWith } from '../../support/app.js'

const MUSTACHE = '<input value="{{ csrfToken }}">'
const FIELDS = {
  eta: '<input value="<%= it.csrfToken %>">',
  ejs: '<input value="<%= csrfToken %>">',
  handlebars: MUSTACHE,
  liquid: MUSTACHE,
  nunjucks: MUSTACHE,
  pug: 'input(value=csrfToken)',
}

for (const [engine, form] of Object.entries(FIELDS)) {
  t.test(`${engine} prints a token, and only a page that does sets the cookie`, async (t) => {
    const app = await appWith(t, iris, { csrf: true, views: { engine, root: { form, plain: 'p' } } })
    app.all('/:name', (request, reply) => reply.view(request.params.name))
    t.equal((await app.inject('/plain')).headers['set-cookie'], undefined)
    const page = await app.inject('/form')
    const headers = {
      cookie: page.headers['set-cookie'].split(';')[0],
      'x-csrf-token': /value="(.*?)"/.exec(page.body)[1],
    }
    t.equal((await app.inject({ method: 'POST', url: '/plain', headers })).statusCode, 200)
  })
}
