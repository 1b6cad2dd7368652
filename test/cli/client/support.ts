import { clientOf } from '#build/cli/client/index.js'
import { describeApp } from '#build/lib/description/app.js'
import iris, { Args, Controller } from 'fastify-iris'
import { appWith, listen } from '../../support/app.js'
import { importClient } from '../../support/client.js'

/** A controller at `/`, from `{ name: [...decorators, method] }`. A list stands for `Args`. */
export function controllerOf(routes, prefix = '/') {
  class Subject {}
  const methods = {}
  for (const [name, parts] of Object.entries(routes)) {
    Subject.prototype[name] = parts.at(-1)
    methods[name] = parts.slice(0, -1).map((each) => (Array.isArray(each) ? Args(...each) : each))
  }
  return Controller(prefix, { methods })(Subject)
}

/** Serves the routes, and gives their client. */
export async function served(t, routes, options = {}, addRoutes = (_app) => {}) {
  const app = await appWith(t, iris, { controllers: [controllerOf(routes)], ...options })
  addRoutes(app)
  const baseUrl = await listen(app)
  const { source, undeclared } = clientOf(await describeApp(app))
  const { createClient } = await importClient(source)
  return { app, baseUrl, source, undeclared, createClient, api: createClient({ baseUrl }) }
}
