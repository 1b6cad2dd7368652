import { definePlugin } from '../../lib/contracts/plugin.js'
import { checkOptions } from '../../lib/core/options.js'
import { engineOf } from './engine.js'
import { rules, type RewriteOptions } from './options.js'
import { settingsOf } from './settings.js'

export type { RewriteOptions }

/** Redirects and internal rewrites by regular expression, and a primary subdomain. */
export default definePlugin<RewriteOptions>('rewrite', {}, (app, options) => {
  checkOptions('rewrite', options, rules)
  engineOf(app).add(app, settingsOf(options))
})
