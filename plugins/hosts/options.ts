import { is, type Rules } from '../../lib/plugin/options.js'

export interface HostsOptions {
  /** Prints the addresses once `app.run` listens. Default: true, unless the app has a logger. */
  banner?: boolean
  /** Shuts down on SIGINT and SIGTERM after `app.run`. Default: true. */
  signals?: boolean
}

export const rules: Rules<HostsOptions> = { banner: is.boolean, signals: is.boolean }
