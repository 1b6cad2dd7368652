import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { perApp, ScopeValue } from '../../lib/compat/scopes.js'
import { scopesCovering } from '../../lib/contracts/scope-paths.js'
import { IrisError } from '../../lib/core/errors.js'
import { isThenable } from '../../lib/core/helpers.js'
import { BareStatus } from '../../lib/core/http-error.js'
import { checkOptions, is, type Rules } from '../../lib/core/options.js'
import { applyOptions, defineResult, type ResultOptions } from '../../lib/results/kinds.js'
import type { PlainResult } from '../../lib/results/send.js'
import { layout as layoutRule, type Settings } from './options.js'
import { findPage } from './pages.js'
import type { Compiled, loadTemplates } from './templates.js'

export interface ViewOptions extends ResultOptions {
  /** The layout for this page, or `false` for none. Default: that of the nearest scope. */
  layout?: string | false
  /**
   * The folder under the root that the name is in, and cannot leave. Give it whenever a client had a say in
   * the name: a missing view, a layout or a partial is then a 404.
   */
  folder?: string
}

const rules: Rules<ViewOptions> = {
  layout: layoutRule,
  folder: is.string,
  status: is.integer(200, 599),
  headers: is.object,
}

/** One registration of the plugin. */
export interface Views {
  settings: Settings
  templates: ReturnType<typeof loadTemplates>
}

export const viewsOf = new ScopeValue<Views>()

export const scopesWithViews = perApp((): FastifyInstance[] => [])

export const kViewData = Symbol('view data')

export type WithViewData = FastifyReply & { [kViewData]?: Record<string, unknown> | null }

export function render(
  scope: FastifyInstance,
  name: string,
  data: Record<string, unknown>,
  { layout, folder }: ViewOptions = {},
): string | Promise<string> {
  const views = viewsOf.nearest(scope)
  if (views === undefined) {
    throw new IrisError(
      'IRIS_VIEW_MISSING',
      `The view ${JSON.stringify(name)} is outside every scope of the views plugin. Give iris the option 'views'.`,
    )
  }
  if (typeof views.settings.engine === 'string') refusePromises(name, data)
  const compiled = views.templates()
  const { find, resolve, extension } = compiled
  const layoutName = layout ?? views.settings.layout
  const file =
    folder === undefined
      ? resolve(name)
      : findPage(name, folder, { ...compiled, layouts: layoutsOf(scope, views, compiled, layoutName) })
  if (file === undefined) throw new BareStatus(404)
  // The app's own `current`, in its data or its functions, comes first.
  const all = views.settings.funcs?.current ? data : { current: file.slice(0, -extension.length), ...data }
  if (layoutName === false) return find(file)(all)
  const renderLayout = find(layoutName)
  const page = find(file)(all)
  return isThenable(page)
    ? page.then((body) => renderLayout({ ...all, body }))
    : renderLayout({ ...all, body: page })
}

/** The built-in engines do not wait, and would print `[object Promise]`. */
function refusePromises(name: string, data: Record<string, unknown>): void {
  for (const key in data) {
    if (data[key] instanceof Promise)
      throw new IrisError(
        'IRIS_VIEW_DATA',
        `The value '${key}' for the view ${JSON.stringify(name)} is a promise. Await it.`,
      )
  }
}

/** The files of one call's layout, and of the layouts of all scopes that have the same root. */
function layoutsOf(
  scope: FastifyInstance,
  views: Views,
  { resolve }: Compiled,
  own: string | false,
): string[] {
  const { root, extension, engine } = views.settings
  const others = scopesWithViews(scope)
    .map((each) => viewsOf.own(each)!.settings)
    .filter((each) => each.root === root && each.extension === extension && each.engine === engine)
  return [own, ...others.map(({ layout }) => layout)].flatMap((name) => (name === false ? [] : resolve(name)))
}

/** Refuses data whose content a template could not reach. `cond && data` may give `false`, which is no data. */
export function checkData(owner: string, name: string, data: unknown): void {
  if (data === undefined || data === null || data === false) return
  if (typeof data === 'object' && !isThenable(data) && !(data instanceof Map)) return
  throw new IrisError(
    'IRIS_VIEW_DATA',
    `${owner}: the data of ${JSON.stringify(name)} must be an object that names its values, as in { message }. Await a promise first.`,
  )
}

/** A request that matched no route belongs to the scope whose prefix covers it, as its `onErrorCode` does. */
function scopeOf(request: FastifyRequest): FastifyInstance {
  const { server } = request
  return request.is404 ? (scopesCovering(request, scopesWithViews(server))[0] ?? server) : server
}

/**
 * A page rendered by the `views` plugin. `data` is merged over `reply.viewData`.
 *
 * @example
 * GetBy(id: number) { return view('movies/show', { movie: this.movies.find(id) }) }
 * GetByWildcard(path: string) { return view(path, {}, { folder: 'pages' }) }
 */
export function view(name: string, data?: object, options?: ViewOptions): PlainResult {
  checkData('view', name, data)
  if (options !== undefined) checkOptions('view', options, rules)
  return defineResult(
    (request, reply) => {
      const send = (markup: string): void => {
        if (options !== undefined) applyOptions(reply, options)
        if (!reply.hasHeader('content-type')) reply.type('text/html; charset=utf-8')
        reply.send(markup)
      }
      const all = { ...(reply as WithViewData)[kViewData], ...data }
      const page = render(scopeOf(request), name, all, options)
      return isThenable(page) ? page.then(send) : send(page)
    },
    { status: options?.status },
  )
}
