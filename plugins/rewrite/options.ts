import { is, isFilePath, type Rules } from '../../lib/core/options.js'

export interface RewriteOptions {
  /**
   * Rules of the form `code pattern target`, such as `'301 /seo/(.*) /$1'`. The first that matches
   * wins. Code 0 rewrites inside the server. Default: none.
   */
  redirectMatch?: readonly string[]
  /** Redirects the root domain to this subdomain, such as `'www'`. Default: none. */
  primarySubdomain?: string
  /** Logs each match, at the level `info`. Default: false. */
  debug?: boolean
  /** A YAML or JSON file with the options above. Its rules follow those given here, and an option given here wins. */
  file?: string | URL
}

export const rules: Rules<RewriteOptions> = {
  redirectMatch: is.listOf(is.string),
  primarySubdomain: is.text("a subdomain such as 'www'", /^([\w-]+(\.[\w-]+)*\.?)?$/),
  debug: is.boolean,
  file: isFilePath,
}
