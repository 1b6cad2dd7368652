import { isRecord } from '../../lib/core/helpers.js'
import { is, isFilePath, rule, type Rules } from '../../lib/core/options.js'
import type { ViewEngine, ViewFunction } from './engine.js'

export const ENGINE_NAMES = ['eta', 'ejs', 'handlebars', 'liquid', 'nunjucks', 'pug'] as const

export type EngineName = (typeof ENGINE_NAMES)[number]

export type ViewRoot = string | URL | Readonly<Record<string, string>> | ReadonlyMap<string, string>

export interface ViewsOptions {
  /**
   * A folder, or the text of each template by its name. Without it, a scope takes the views and options
   * of the scope around it. Default where there is none: `'views'`.
   */
  root?: ViewRoot
  /** Default: `'eta'`. */
  engine?: EngineName | ViewEngine
  /** The ending of the template files. Default: the engine's, such as `.eta`. */
  extension?: string
  /** The template around every view, which it gets as `body`. Default: none. */
  layout?: string | false
  /** Functions for all templates, beside `urlpath`. Default: none. */
  funcs?: Readonly<Record<string, ViewFunction>>
  /** Reads the root again for each page, for development. Default: false. */
  reload?: boolean
  /** What opens and closes a tag, such as `['[%', '%]']`. Default: the engine's. */
  delimiters?: readonly [open: string, close: string]
  /** Options for the engine itself. Default: none. */
  engineOptions?: Readonly<Record<string, unknown>>
}

export const defaults = {
  root: 'views' as ViewRoot,
  engine: 'eta' as EngineName | ViewEngine,
  layout: false as string | false,
  reload: false,
}

export type Settings = ViewsOptions & typeof defaults

const extension = is.text("a file ending such as '.html'", /^(?:\.[\w-]+)+$/)

export const layout = rule("a view's name, or false", (value) => value === false || is.string.test(value))

export const rules: Rules<ViewsOptions> = {
  root: is.either(
    isFilePath,
    rule("an object or Map of templates' text by name", (value) =>
      value instanceof Map
        ? [...value].flat().every(is.string.test)
        : !(value instanceof URL) && is.mapOf(is.string).test(value),
    ),
  ),
  engine: is.either(
    is.oneOf(...ENGINE_NAMES),
    rule(
      'an object with extension and setUp',
      (value) => isRecord(value) && extension.test(value.extension) && is.function.test(value.setUp),
    ),
  ),
  extension,
  layout,
  funcs: is.mapOf(is.function),
  reload: is.boolean,
  delimiters: rule(
    "two strings, such as ['[%', '%]']",
    (value) =>
      Array.isArray(value) &&
      value.length === 2 &&
      value.every((mark) => is.string.test(mark) && mark !== ''),
  ),
  engineOptions: is.object,
}
