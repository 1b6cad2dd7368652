// A front end that calls each route of an API once, with the generated client and with Hono's `hc`.
import { transformSync } from 'esbuild'
import { execFileSync } from 'node:child_process'
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import { gzipSync } from 'node:zlib'
import { median } from '../harness/figures.js'
import type { Timing } from '../harness/pair.js'
import { measures, verdict } from '../harness/report.js'
import { pathOf } from '../harness/server.js'

const require = createRequire(import.meta.url)
const PACKAGE = join(require.resolve('fastify-iris/package.json'), '..')
const RESOURCES = 300

const each = (count: number, write: (index: number) => string): string =>
  Array.from({ length: count }, (_, index) => write(index)).join('\n')

const ourServer = (count: number): string => `
import { Type } from '@sinclair/typebox'
import Fastify from 'fastify'
import iris, { Args, Body, Controller, Query, Returns } from 'fastify-iris'
const controllers = Array.from({ length: ${count} }, (_, index) => {
  const fields = { ['name' + index]: Type.String(), tags: Type.Array(Type.String()), size: Type.Optional(Type.Integer()) }
  const Thing = Type.Object(fields, { $id: 'Thing' + index })
  const methods = {
    Get: [Returns(Type.Array(Thing)), Args(Query('tag', Type.String()))],
    Post: [Returns(Thing), Args(Body(Thing))],
    GetBy: [Returns(Thing)],
    PutBy: [Returns(Thing), Args(Body(Thing))],
    DeleteBy: [Returns(Thing)],
  }
  class Things { Get(tag) {} Post(thing) {} GetBy(id) {} PutBy(id, thing) {} DeleteBy(id) {} }
  return Controller('/things' + index, { by: '{id}', methods })(Things)
})
const app = Fastify()
await app.register(iris, { controllers })
export default app`

const ourCalls = (index: number): string => `
export async function use${index}(id: string): Promise<unknown[]> {
  const body = { name${index}: 'a', tags: ['b'] }
  const a = await api.get('/things${index}', { query: { tag: 'b' } })
  const b = await api.post('/things${index}', { body })
  const c = await api.get('/things${index}/{id}', { params: { id } })
  const d = await api.put('/things${index}/{id}', { params: { id }, body })
  const e = await api.delete('/things${index}/{id}', { params: { id } })
  return [a.ok && a.data[0].name${index}, b.ok && b.data.tags, c.ok && c.data.tags, d.ok && d.data.tags, e.ok && e.data.tags]
}`

const honoResource = (index: number): string => `
const Thing${index} = z.object({ name${index}: z.string(), tags: z.array(z.string()), size: z.int().optional() })
declare const thing${index}: z.infer<typeof Thing${index}>
const things${index} = new Hono()
  .get('/', zValidator('query', z.object({ tag: z.string() })), (c) => c.json([thing${index}], 200))
  .post('/', zValidator('json', Thing${index}), (c) => c.json(thing${index}, 200))
  .get('/:id', (c) => c.json(thing${index}, 200))
  .put('/:id', zValidator('json', Thing${index}), (c) => c.json(thing${index}, 200))
  .delete('/:id', (c) => c.json(thing${index}, 200))`

const honoServer = (count: number): string => `
import { zValidator } from '@hono/zod-validator'
import { Hono } from 'hono'
import * as z from 'zod'
${each(count, honoResource)}
const app0 = new Hono()
${each(count, (index) => `const app${index + 1} = app${index}.route('/things${index}', things${index})`)}
export type App = typeof app${count}`

const honoCalls = (index: number): string => `
export async function use${index}(id: string): Promise<unknown[]> {
  const json = { name${index}: 'a', tags: ['b'] }
  const a = await api.things${index}.$get({ query: { tag: 'b' } })
  const b = await api.things${index}.$post({ json })
  const c = await api.things${index}[':id'].$get({ param: { id } })
  const d = await api.things${index}[':id'].$put({ param: { id }, json })
  const e = await api.things${index}[':id'].$delete({ param: { id } })
  return [a.ok && (await a.json())[0].name${index}, b.ok && (await b.json()).tags, c.ok && (await c.json()).tags, d.ok && (await d.json()).tags, e.ok && (await e.json()).tags]
}`

function project(folder: string, files: Record<string, string>): string {
  const compilerOptions = {
    module: 'ESNext',
    moduleResolution: 'bundler',
    lib: ['ES2022', 'DOM'],
    types: [],
    strict: true,
    skipLibCheck: true,
    noEmit: true,
  }
  mkdirSync(folder, { recursive: true })
  writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify({ compilerOptions, files: ['front.ts'] }))
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text)
  return folder
}

function ourProject(count: number, called = count): string {
  const folder = project(pathOf(`../client-${count}-${called}`), {
    'server.js': ourServer(count),
    'front.ts': `import { createClient } from './api.js'\nconst api = createClient()\n${each(called, ourCalls)}`,
  })
  const command = [join(PACKAGE, 'dist/bundle/cli.js'), 'client', 'server.js', '--out', 'api.ts']
  execFileSync(process.execPath, command, { cwd: folder, stdio: 'inherit' })
  return folder
}

function honoProject(count: number): string {
  return project(join(PACKAGE, `bench/peers/build/client-${count}`), {
    'server.ts': honoServer(count),
    'front.ts': `import { hc } from 'hono/client'\nimport type { App } from './server.js'\nconst api = hc<App>('/')\n${each(count, honoCalls)}`,
  })
}

function secondsFor(folder: string): number {
  const started = performance.now()
  execFileSync(process.execPath, [require.resolve('typescript/bin/tsc'), '-p', folder], { stdio: 'inherit' })
  return (performance.now() - started) / 1000
}

export function client({ rounds }: Timing): void {
  const runtime = readFileSync(join(PACKAGE, 'cli/client/runtime.ts'), 'utf8')
  const { length } = gzipSync(transformSync(runtime, { loader: 'ts', format: 'esm', minify: true }).code, {
    level: 9,
  })
  measures.add(
    "The client's run-time part, minified and gzipped",
    `${length} bytes`,
    verdict(length < 3000, 'under 3 kB'),
  )

  const folders = [ourProject(RESOURCES), ourProject(1), honoProject(RESOURCES), ourProject(RESOURCES, 1)]
  const samples = Array.from({ length: rounds }, () => folders.map(secondsFor))
  const [many, few, hono, fewOfMany] = folders.map((_, side) =>
    median(samples.map((round) => round[side]!)),
  ) as [number, number, number, number]
  const title = 'Type check of a front end that calls 1,500 routes'
  measures.add(
    `${title}, against Hono's hc`,
    `${many.toFixed(1)} s against ${hono.toFixed(1)} s: ${(hono / many).toFixed(1)} times as fast`,
    verdict(hono / many >= 5, '5 times'),
  )
  measures.add(
    `${title}, against five routes`,
    `${many.toFixed(1)} s against ${few.toFixed(1)} s: ${(many / few).toFixed(1)} times as long`,
    verdict(many / few < 3, 'under 3 times'),
  )
  measures.add(
    'Type check of five calls, with an API of 1,500 routes against one of five',
    `${fewOfMany.toFixed(1)} s against ${few.toFixed(1)} s: ${(fewOfMany / few).toFixed(1)} times as long`,
    verdict(fewOfMany / few < 3, 'under 3 times'),
  )
}
