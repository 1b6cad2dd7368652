// The commands that load a user's app and describe it: `routes` and `openapi`. `client` loads it the same way.
import type { FastifyInstance } from 'fastify'
import { existsSync } from 'node:fs'
import { writeFile } from 'node:fs/promises'
import { resolve } from 'node:path'
import { pathToFileURL } from 'node:url'
import { IrisError } from '../lib/core/errors.js'
import type { ListedRoute } from '../plugins/routing/index.js'

export function fail(problem: string): never {
  throw new IrisError('IRIS_CLI', problem)
}

async function defaultExportOf(file: string): Promise<unknown> {
  if (!existsSync(file)) fail(`There is no file '${file}'.`)
  try {
    const { default: exported } = (await import(pathToFileURL(resolve(file)).href)) as {
      default?: { default?: unknown }
    }
    // CommonJS compiled from an ES module has its default export one level down.
    return exported?.default ?? exported
  } catch (error) {
    const isSyntax =
      error instanceof SyntaxError || (error as NodeJS.ErrnoException).code === 'ERR_UNKNOWN_FILE_EXTENSION'
    if (!isSyntax || !/\.[cm]?ts$/.test(file)) throw error
    return fail(
      `Node cannot load '${file}'. Compile it and name the JavaScript, or set NODE_OPTIONS="--import tsx".`,
    )
  }
}

/** Makes the module's app ready, reads from it and closes it. */
export async function withApp<Value>(
  file: string,
  read: (app: FastifyInstance) => Value | Promise<Value>,
): Promise<Value> {
  const exported = await defaultExportOf(file)
  const app = (await (typeof exported === 'function' ? (exported as () => unknown)() : exported)) as
    FastifyInstance | undefined
  if (typeof app?.ready !== 'function')
    fail(`The default export of '${file}' must be a Fastify app, or a function that builds one.`)
  // Its log would mix with the output.
  app.log.level = 'silent'
  try {
    await app.ready()
    return await read(app)
  } finally {
    await app.close()
  }
}

function requirePlugin(app: FastifyInstance, decorator: string, plugin: string): void {
  if (!app.hasDecorator(decorator))
    fail(`The app lacks the '${plugin}' plugin. Register it on the root, or through iris.`)
}

const COLUMNS: Record<string, (route: ListedRoute) => string | undefined> = {
  METHOD: ({ method }) => method,
  SUBDOMAIN: ({ subdomain }) => subdomain,
  PATH: ({ template }) => template,
  NAME: ({ name }) => name,
  CONTROLLER: ({ controller }) => controller,
  GUARDS: ({ guards }) => guards.join(', '),
  INTERCEPTORS: ({ interceptors }) => interceptors?.join(', '),
  TOOL: ({ tool }) => tool,
}

export async function printRoutes(file: string, asJson: boolean): Promise<string> {
  const routes = await withApp(file, (app) => {
    requirePlugin(app, 'listRoutes', 'routing')
    return app.listRoutes()
  })
  if (asJson) return `${JSON.stringify(routes, null, 2)}\n`
  if (routes.length === 0) return 'The app has no routes.\n'

  const columns = Object.entries(COLUMNS)
    .filter(([title, cellOf]) => title === 'GUARDS' || routes.some(cellOf))
    .map(([title, cellOf]) => {
      const cells = [title, ...routes.map((route) => cellOf(route) || '-')]
      const width = cells.reduce((widest, { length }) => Math.max(widest, length), 0)
      return cells.map((cell) => cell.padEnd(width))
    })
  const rows = columns[0]!.map((_, row) => columns.map((cells) => cells[row]).join('  '))
  return rows.map((row) => `${row.trimEnd()}\n`).join('')
}

/** Writes the document as JSON, or as YAML if `out` ends in .yaml or .yml. With no `out`, it is returned. */
export async function writeOpenApi(file: string, out: string | undefined): Promise<string> {
  const text = await withApp(file, (app) => {
    requirePlugin(app, 'swagger', 'openapi')
    return /\.ya?ml$/i.test(out ?? '')
      ? app.swagger({ yaml: true })
      : `${JSON.stringify(app.swagger(), null, 2)}\n`
  })
  if (out === undefined) return text
  await writeFile(out, text)
  return ''
}
