import { refuseOption } from '../../lib/core/options.js'

/** A function that templates may call. */
export type ViewFunction = (...args: never[]) => unknown

/** A `ViewFunction` as an engine calls it. */
export type Callable = (...args: unknown[]) => unknown

/** Renders one template. */
export type Render = (data: Record<string, unknown>) => string | Promise<string>

/** What an engine is given: the templates of one root, and the options that concern it. */
export interface ViewContext {
  /** The text of each template by its file name under the root, such as `partials/nav.eta`. */
  sources: ReadonlyMap<string, string>
  /**
   * The key in `sources` for a partial's name, or an error. A name that starts with `./` or `../` is
   * taken from the file `from`.
   */
  resolve: (name: string, from?: string) => string
  /** The ending of every key in `sources`. */
  extension: string
  /** The `funcs` option, with `urlpath`. */
  funcs: Readonly<Record<string, ViewFunction>>
  delimiters: readonly [open: string, close: string] | undefined
  engineOptions: Readonly<Record<string, unknown>>
}

/** A template engine of your own. It must escape what it prints. */
export interface ViewEngine {
  /** The ending of its files, with the dot. */
  extension: string
  /**
   * Runs at start-up, and with `reload` after each change. The function that it returns is called for
   * every template. An error from that one, or from rendering, is reported with the file, and with its
   * `line` if it has one.
   */
  setUp(context: ViewContext): (source: string, file: string) => Render
}

export function refuseDelimiters(problem: string): never {
  refuseOption('views', `option 'delimiters' cannot be used: ${problem}.`)
}
