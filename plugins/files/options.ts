import { is, rule, type Rules } from '../../lib/plugin/options.js'

export interface FilesOptions {
  /** The folder to serve. */
  root: string | URL
  /** Where its files appear, under the prefix of the scope. Default: `'/'`. */
  prefix?: string
}

export const rules: Rules<FilesOptions> = {
  root: rule('a folder', (value) => typeof value === 'string' || value instanceof URL),
  prefix: is.string,
}
