import type { FastifyInstance, FastifyReply } from 'fastify'
import { definePlugin } from '../../lib/contracts/plugin.js'
import { IrisError } from '../../lib/core/errors.js'
import { isRecord } from '../../lib/core/helpers.js'
import { checkOptions, withDefaults } from '../../lib/core/options.js'
import { namesInPath, type UrlParams, type UrlQuery } from '../../lib/paths/template.js'
import { sendResult } from '../../lib/results/send.js'
import routing from '../routing/index.js'
import type { ViewEngine } from './engine.js'
import { defaults, layout, rules, type Settings, type ViewsOptions } from './options.js'
import {
  checkData,
  kViewData,
  render,
  scopesWithViews,
  view,
  viewsOf,
  type ViewOptions,
  type WithViewData,
} from './render.js'
import { loadEngine, loadTemplates } from './templates.js'

export { view, type ViewEngine, type ViewOptions, type ViewsOptions }

declare module 'fastify' {
  interface FastifyInstance {
    /** A view as text, for an email for instance. */
    renderView(name: string, data?: object, options?: Pick<ViewOptions, 'layout'>): Promise<string>
  }
  interface FastifyReply {
    /**
     * Data for whichever view answers this request, its layout and partials included.
     *
     * @example
     * app.addHook('onRequest', async (request, reply) => { reply.viewData.path = request.url })
     */
    readonly viewData: Record<string, unknown>
    /**
     * Sends a rendered page.
     *
     * @example
     * return reply.view('movies/show', { movie })
     */
    view(name: string, data?: object, options?: ViewOptions): this
  }
}

/** Server-side templates, with one API for Eta, EJS, Handlebars, Liquid, Nunjucks and Pug. */
export default definePlugin<ViewsOptions>('views', { needs: [routing] }, async (app, options) => {
  checkOptions('views', options, rules)
  if (viewsOf.own(app) !== undefined) {
    throw new IrisError('IRIS_VIEW_CONFLICT', 'views is registered twice in one scope. Give each a group.')
  }
  const outer = viewsOf.nearest(app)
  if (outer === undefined) decorate(app)

  const inherited = options.root === undefined ? outer : undefined
  const settings: Settings = withDefaults(inherited?.settings ?? defaults, options)
  settings.funcs = { urlpath: urlpathFor(app), ...inherited?.settings.funcs, ...options.funcs }
  const { engine } = settings
  const templates =
    inherited !== undefined && Object.keys(options).every((key) => key === 'layout')
      ? inherited.templates
      : loadTemplates(typeof engine === 'string' ? await loadEngine(engine) : engine, settings)
  if (settings.layout !== false) templates().find(settings.layout)
  viewsOf.set(app, { settings, templates })
  scopesWithViews(app).push(app)
})

function decorate(app: FastifyInstance): void {
  if (app.hasReplyDecorator('view'))
    throw new IrisError(
      'IRIS_VIEW_CONFLICT',
      "Another plugin, such as @fastify/view, has added reply.view. Remove it, or give it another 'propertyName'.",
    )
  app.decorateReply(kViewData, null)
  app.decorateReply('viewData', {
    getter(this: WithViewData) {
      return (this[kViewData] ??= {})
    },
  })
  app.decorateReply('view', function (this: FastifyReply, name, data, options) {
    sendResult(this, view(name, data, options))
    return this
  })
  app.decorate('renderView', async function (this: FastifyInstance, name, data, options = {}) {
    checkOptions('renderView', options, { layout })
    checkData('renderView', name, data)
    return render(this, name, { ...data }, options)
  })
}

const isNamed = (value: unknown): boolean => isRecord(value) && !(value instanceof Date)

/** `app.urlFor`, which also takes values by position: not every template language can write an object. */
function urlpathFor(app: FastifyInstance): (name: string, ...args: unknown[]) => string {
  const namesByRoute = new Map<string, string[]>()
  return (name, ...given) => {
    // Nunjucks gives the text of a macro, or of the filters `safe` and `escape`, as a String object.
    const args = given.map((value) => (value instanceof String ? value.toString() : value))
    if (args.length === 0 || isNamed(args[0])) return app.urlFor(name, ...(args as [UrlParams?, UrlQuery?]))
    let names = namesByRoute.get(name)
    if (names === undefined) {
      const route = app.listRoutes().find((listed) => listed.name === name)
      if (route === undefined) return app.urlFor(name)
      namesByRoute.set(name, (names = namesInPath(route.template)))
    }
    const query = isNamed(args.at(-1)) ? (args.pop() as UrlQuery) : undefined
    if (args.length > names.length) {
      throw new IrisError(
        'IRIS_URL_PARAM',
        `urlpath: the route '${name}' takes ${names.length} values, not ${args.length}.`,
      )
    }
    return app.urlFor(name, Object.fromEntries(names.map((key, index) => [key, args[index]])), query)
  }
}
