import type { ListedRoute } from '../plugins/routing/index.js'
import { need, withApp } from './load-app.js'

const COLUMNS: Record<string, (route: ListedRoute) => string | undefined> = {
  METHOD: ({ method }) => method,
  SUBDOMAIN: ({ subdomain }) => subdomain,
  PATH: ({ template }) => template,
  NAME: ({ name }) => name,
  CONTROLLER: ({ controller }) => controller,
  GUARDS: ({ guards }) => guards.join(', '),
}

export async function printRoutes(file: string, asJson: boolean): Promise<string> {
  const routes = await withApp(file, (app) => {
    need(app, 'listRoutes', 'routing')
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
  return columns[0]!
    .map(
      (_, row) =>
        `${columns
          .map((cells) => cells[row])
          .join('  ')
          .trimEnd()}\n`,
    )
    .join('')
}
