import { execFileSync } from 'node:child_process'
import { mkdirSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import { measures } from '../harness/report.js'
import { pathOf } from '../harness/server.js'

const controller = (index: number): string => `
import { Type, type Static } from '@sinclair/typebox'
import { Body, Controller, Query, Returns } from 'fastify-iris'
const Thing = Type.Object({ name${index}: Type.String(), tags: Type.Array(Type.String()), size: Type.Optional(Type.Integer()) })
type Thing = Static<typeof Thing>
@Controller('/things${index}', { by: '{id:int min(1)}' })
export class Things {
  private readonly things: Thing[] = []
  @Returns(Type.Array(Thing)) Get(@Query('page', Type.Integer()) page: number) { return this.things.slice(page) }
  @Returns(Thing) GetBy(id: number) { return this.things[id] }
  Post(@Body(Thing) thing: Thing) { return this.things.push(thing) }
  PutBy(id: number, @Body(Thing) thing: Thing) { return (this.things[id] = thing) }
  DeleteBy(id: number) { return delete this.things[id] }
}`

function secondsFor(count: number): string {
  const folder = pathOf(`../controllers-${count}`)
  mkdirSync(folder, { recursive: true })
  for (let index = 0; index < count; index++) writeFileSync(join(folder, `${index}.ts`), controller(index))
  const compilerOptions = {
    module: 'NodeNext',
    types: ['node'],
    strict: true,
    skipLibCheck: true,
    experimentalDecorators: true,
    noEmit: true,
  }
  writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify({ compilerOptions }))
  const started = performance.now()
  execFileSync(
    process.execPath,
    [createRequire(import.meta.url).resolve('typescript/bin/tsc'), '-p', folder],
    { stdio: 'inherit' },
  )
  return ((performance.now() - started) / 1000).toFixed(1)
}

export function typeCheck(): void {
  measures.add(
    'Type check of 300 controllers with five routes each',
    `${secondsFor(300)} s; of one, ${secondsFor(1)} s`,
  )
}
