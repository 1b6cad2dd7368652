import { definePlugin } from '../../lib/contracts/plugin.js'
import type { CorsOptions } from './options.js'
import { registryOf } from './policy-registry.js'
import { policyOf } from './policy.js'

export type { CorsOptions }

declare module 'fastify' {
  interface RouteShorthandOptions {
    /** This route's CORS options, in place of its scope's; or `false` for none. */
    cors?: CorsOptions | false
  }
}

/** Lets pages of other origins call the routes of this scope. */
export default definePlugin<CorsOptions>('cors', {}, (app, options) => {
  const policy = policyOf('cors', options)
  registryOf(app).add(app, policy)
})
