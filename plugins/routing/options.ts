import { is, type Rules } from '../../lib/core/options.js'

export interface RoutingOptions {
  /** Redirects a missing path to the same with or without a final slash, where that exists. Default: true. */
  trailingSlash?: boolean
  /** Redirects a missing path to the same without `//`, `.` and `..`. Default: false. */
  cleanPath?: boolean
  /** Redirects a missing path to a route that differs only in letter case. Default: false. */
  fixCase?: boolean
  /** Answers 405 with `Allow` where the path exists under other methods. Default: true. */
  methodNotAllowed?: boolean
  /** Answers OPTIONS with 204 and `Allow` where no route does. Default: true. */
  autoOptions?: boolean
  /** The root domain, such as `app.example.com`. Default: found by the public suffix list. */
  domain?: string
  /**
   * The public prefix that a proxy strips, such as `/shop`. Routes are declared without it, and every URL
   * that this library writes has it. Default: none.
   */
  basePath?: string
  /** How often one request may be forwarded before it is a 508. Default: 10. */
  maxForwards?: number
}

export const defaults = {
  trailingSlash: true,
  cleanPath: false,
  fixCase: false,
  methodNotAllowed: true,
  autoOptions: true,
  maxForwards: 10,
}

export type Settings = typeof defaults

const BASE_PATH = /^(?:\/(?!:|(?:\.|%2e){1,2}(?:\/|$))(?:[\w.~@:+,=$!-]|%[\da-f]{2})+)*\/?$/i

export const rules: Rules<RoutingOptions> = {
  trailingSlash: is.boolean,
  cleanPath: is.boolean,
  fixCase: is.boolean,
  methodNotAllowed: is.boolean,
  autoOptions: is.boolean,
  domain: is.text("a host name without scheme or port, such as 'example.com'", /^[\w-]+(?:\.[\w-]+)*$/),
  basePath: is.text(
    "a path such as '/shop', percent-encoded, with no host, query, parameter or dot segment",
    BASE_PATH,
  ),
  maxForwards: is.integer(1),
}
