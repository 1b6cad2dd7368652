import { Type } from '@sinclair/typebox'
import { Body, Events, events, Get, Patch, Post, Query, Returns, Route, Upload } from 'fastify-iris'
import { copyFile, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { ROOT, run, tempFolder } from '../../support/run.js'

const Invoice = Type.Object(
  {
    due: Type.Date({ description: 'When it is owed' }),
    total: Type.BigInt(),
    note: Type.Optional(Type.String({ deprecated: true })),
  },
  { $id: 'Invoice' },
)
export const invoice = { due: new Date(5), total: 2n ** 70n + 1n }

/** The API that fixtures/use.ts calls. */
export const invoices = {
  save: [
    Patch('/invoices/{id:int}'),
    Route({ schema: { description: 'Changes an invoice', deprecated: true } }),
    Returns(Invoice),
    Returns(Type.Object({ currentVersion: Type.Integer() }), { status: 412 }),
    [Body(Type.Partial(Invoice))],
    (_id, changes) => ({ ...invoice, ...changes }),
  ],
  feed: [Get('/feed'), Events({ paid: Invoice }), () => events([{ event: 'paid', data: invoice }])],
  scan: [
    Post('/scans'),
    Returns(Type.Uint8Array()),
    [Body(Type.Object({ file: Upload(), pages: Type.Array(Upload()) }))],
    ({ file }) => file.bytes(),
  ],
  loose: [
    Get('/loose'),
    [
      Query('page', Type.Optional(Type.Integer())),
      Query('by', Type.Optional(Type.Tuple([Type.Literal('due'), Type.Boolean()]))),
    ],
    () => 1,
  ],
}

const STRICT = {
  strict: true,
  noEmit: true,
  skipLibCheck: true,
  target: 'ES2020',
  module: 'NodeNext',
  noUnusedLocals: true,
  noUnusedParameters: true,
  noUncheckedIndexedAccess: true,
  noPropertyAccessFromIndexSignature: true,
  exactOptionalPropertyTypes: true,
  verbatimModuleSyntax: true,
  erasableSyntaxOnly: true,
  typeRoots: [join(ROOT, 'node_modules/@types')],
}

/** Asserts that a client and fixtures/use.ts compile, with the DOM's types and with Node's. */
export async function assertCompiles(t, tsc: string, source: string) {
  const folder = await tempFolder(t)
  await writeFile(join(folder, 'package.json'), '{ "type": "module" }')
  await writeFile(join(folder, 'api.ts'), source)
  await copyFile(join(ROOT, 'test/cli/client/fixtures/use.ts'), join(folder, 'use.ts'))
  for (const globals of [
    { lib: ['ES2020', 'DOM'], types: [] },
    { lib: ['ES2022'], types: ['node'] },
  ]) {
    await writeFile(
      join(folder, 'tsconfig.json'),
      JSON.stringify({ compilerOptions: { ...STRICT, ...globals } }),
    )
    t.strictSame(
      await run('node', [tsc, '-p', folder]),
      { code: 0, stdout: '', stderr: '' },
      globals.lib.join(),
    )
  }
}
