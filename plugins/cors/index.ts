import type { FastifyInstance } from 'fastify'
import { rootOf } from '../../lib/compat/scopes.js'
import { appMountOf } from '../../lib/contracts/groups.js'
import { definePlugin } from '../../lib/core/plugin.js'
import { addHooks } from './hooks.js'
import type { CorsOptions } from './options.js'
import { PolicyRegistry } from './policy-registry.js'
import { Policy } from './policy.js'

export type { CorsOptions }

declare module 'fastify' {
  interface RouteShorthandOptions {
    /** This route's CORS options, in place of its scope's; or `false` for none. */
    cors?: CorsOptions | false
  }
}

/** By the app's server. */
const registries = new WeakMap<object, PolicyRegistry>()

function policiesOf(root: FastifyInstance): PolicyRegistry {
  if (registries.has(root.server)) return registries.get(root.server)!
  const policies = new PolicyRegistry(root)
  registries.set(root.server, policies)
  addHooks(root, policies)
  root.addHook('onReady', async () => {
    policies.compile()
    for (let { mount } = appMountOf(root); mount !== undefined; { mount } = appMountOf(mount.parent))
      registries.get(mount.parent.server)?.leaveToMounted(mount.scope)
  })
  return policies
}

/** Lets pages of other origins call the routes of this scope. */
export default definePlugin<CorsOptions>('cors', {}, (app, options) => {
  const policy = new Policy('cors', options)
  policiesOf(rootOf(app)).add(app, policy)
})
