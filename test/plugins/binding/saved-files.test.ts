import { Type } from '@sinclair/typebox'
import iris, { Body, Controller, Req, Upload } from 'fastify-iris'
import binding from 'fastify-iris/binding'
import mime from 'mime-types'
import { readdirSync } from 'node:fs'
import { basename } from 'node:path'
import t from 'tap'
import { z } from 'zod'
import { appWith } from '../../support/app.js'
import { binderOn, FORM, part, parts, post } from './support.js'

const OCTETS = 'application/octet-stream'
const namesOf = (saved) => saved.map(({ path }) => basename(path))

/** Gives the name under which one file is saved, or the status of its refusal. */
async function saver(t, types?: string[], nameFor = (_file): string | undefined => undefined) {
  const dir = t.testdir()
  const app = await appWith(t, binding)
  app.post('/', { schema: { body: Type.Object({ f: Upload({ types }) }) } }, async ({ body: { f } }) =>
    basename(await f.saveTo(dir, { name: nameFor(f), overwrite: true })),
  )
  return async (name: string, type: string) => {
    const response = await post(app, '/', parts(part('f', 'x', name, type)), FORM)
    return response.statusCode === 200 ? response.body : response.statusCode
  }
}

t.test("a saved name's extension fits the type that was accepted", async (t) => {
  const cases = [
    [['image/png'], 'x.html', 'image/png', 'x.png'],
    [['image/png'], 'x.png.HTML', 'image/png', 'x.png.png'],
    [['image/png'], 'x.js', 'image/png', 'x.png'],
    [['image/png'], 'x.jpg', 'image/png', 'x.png'],
    [['image/png'], 'X.PNG', 'image/png', 'X.PNG'],
    [['image/png'], 'blob', 'image/png', 'blob.png'],
    [['image/png'], 'scan v1.25', 'image/png', 'scan v1.25.png'],
    [['image/*'], 'x.svg', 'image/png', 'x.png'],
    [['image/*'], 'x.jpeg', 'image/jpeg', 'x.jpeg'],
    [['image/*'], 'x.jpg', 'image/jpg', 'x.jpg'],
    [['image/*'], 'x.html', 'image/unknown', 'x.bin'],
    [['audio/*'], 'x.m4a', 'audio/x-m4a', 'x.m4a'],
    [['text/*'], 'x.html', 'text/plain', 'x.txt'],
    [['text/csv', 'application/vnd.ms-excel'], 'x.csv', 'application/vnd.ms-excel', 'x.csv'],
    [['application/x-own'], 'x.own', 'application/x-own', 'x.own'],
    [[OCTETS], 'x.stl', OCTETS, 'x.stl'],
    [[OCTETS], 'x.html', OCTETS, 'x.bin'],
    [['svg'], 'x.svg', 'image/svg+xml', 'x.svg'],
    [undefined, 'x.html', 'image/png', 'x.png'],
    [undefined, 'x.html', 'text/html', 'x.html'],
    [undefined, 'x.csv', 'application/vnd.ms-excel', 'x.csv'],
    [undefined, 'x.gpx', OCTETS, 'x.gpx'],
    [undefined, 'README', 'text/plain', 'README'],
  ] as const
  for (const [types, name, type, saved] of cases)
    t.equal(await (await saver(t, types))(name, type), saved, `${name} as ${type} under ${types}`)
})

t.test('no type that a pattern takes is saved as a page', async (t) => {
  const save = await saver(t, ['image/*', 'text/*', 'audio/*', 'video/*', 'application/*', 'model/*'])
  const pages: string[] = []
  for (const [type, [first]] of Object.entries(mime.extensions))
    if (/[/+](html|xml)$/.test(mime.lookup(first) || '') && !/[/+](html|xml)$/.test(type))
      pages.push(String(await save('x.html', type)))
  t.strictSame(
    pages.filter((name) => /[/+](html|xml)$/.test(mime.lookup(name) || '')),
    [],
  )
})

t.test("the app's own extension stays, and the client's is fitted in any name", async (t) => {
  const under = async (nameFor) => (await saver(t, ['image/png'], nameFor))('x.html', 'image/png')
  t.equal(await under(() => 'avatar.dat'), 'avatar.dat')
  t.equal(await under(() => 'avatar'), 'avatar')
  t.equal(await under(({ name }) => `7-${name}`), '7-x.png')
})

t.test('a pattern takes no SVG, HTML or XML', async (t) => {
  const save = await saver(t, ['image/*', 'text/*'])
  for (const type of ['image/svg+xml', 'IMAGE/SVG+XML; charset=utf-8', 'text/html', 'text/xml'])
    t.equal(await save('x', type), 400, type)
  t.equal(await (await saver(t, ['image/*', 'image/svg+xml']))('x.svg', 'image/svg+xml'), 'x.svg')
  t.equal(await (await saver(t, ['*/*']))('x.svg', 'image/svg+xml'), 'x.svg')
})

t.test('saveFiles saves only what the schema took', async (t) => {
  const dir = t.testdir()
  const Photo = Type.Object({ photo: Upload({ types: ['image/png'] }) })
  const save = async (request) => namesOf(await request.saveFiles(dir, { overwrite: true }))
  @Controller('/controller')
  class Photos {
    Post(@Body(Photo) _photo, @Req() request) {
      return save(request)
    }
  }
  const app = await appWith(t, iris, { controllers: [Photos] })
  app.post('/typebox', { schema: { body: Photo } }, save)
  app.post(
    '/union',
    { schema: { body: Type.Union([Type.Object({ extra: Upload(), n: Type.Integer() }), Photo]) } },
    save,
  )
  app.post('/reader', async (request) => (await request.readForm(Photo), save(request)))
  const ZodPhoto = z.object({ photo: z.file().mime(['image/png']) })
  app.post('/zod', async (request) => (await request.readForm(ZodPhoto), save(request)))
  app.post('/early', { schema: { body: Photo }, preValidation: save }, () => '')
  app.post('/attached', { schema: { body: Photo }, attachValidation: true }, save)

  const extra = part('extra', 'x', 'extra.html', 'text/html')
  const body = parts(extra, part('photo', 'x', 'photo.html', 'image/png'))
  for (const url of ['/typebox', '/union', '/reader', '/zod', '/controller'])
    t.strictSame((await post(app, url, body, FORM)).json(), ['photo.png'], url)
  t.equal((await post(app, '/early', body, FORM)).statusCode, 500)
  t.equal((await post(app, '/attached', parts(extra), FORM)).statusCode, 400)
  t.strictSame(readdirSync(dir), ['photo.png'])
})

t.test('an upload that Swagger UI leaves empty is no file', async (t) => {
  const app = await appWith(t, binding)
  const photo = Upload({ types: ['image/*'], maxSize: '5mb' })
  const optional = binderOn(
    app,
    Type.Object({ photo: Type.Optional(photo), note: Type.Optional(Type.String()) }),
  )
  const required = binderOn(app, Type.Object({ photo }))
  for (const type of [OCTETS, 'image/*', 'image/png'])
    t.same(await optional(parts(part('photo', '', 'blob', type)), FORM), {}, type)
  t.match(await required(parts(part('photo', '', 'blob', 'image/png')), FORM), /^400.*Required/)
  t.match(await optional(parts(part('photo', '', 'empty.png', 'image/png')), FORM), { photo: { size: 0 } })
  t.match(await optional(parts(part('photo', 'x', 'blob', 'image/png')), FORM), { photo: { size: 1 } })
  t.same(await optional(parts(part('note', '', 'blob', 'text/plain')), FORM), { note: '' })
})
