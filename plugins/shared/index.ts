import { definePlugin } from '../../lib/contracts/plugin.js'
import { isOnlyDescribed } from '../../lib/contracts/services.js'
import { listenersOf, sharedOf } from '../../lib/contracts/shared.js'
import { IrisError } from '../../lib/core/errors.js'
import { once } from '../../lib/core/helpers.js'
import { checkOptions, withDefaults } from '../../lib/core/options.js'
import { MessageLog } from './message-log.js'
import { checkClient, defaults, rules, type SharedOptions } from './options.js'
import { ScriptRunner } from './script-runner.js'

export type { SharedOptions }

/** Keeps sessions, topics, `clearCache` and the counts of failed logins in Redis, so that they span all processes. */
export default definePlugin<SharedOptions>('shared', {}, (app, options) => {
  checkOptions('shared', options, rules, ['redis'])
  const { redis, prefix, timeout, backlog } = withDefaults(defaults, options)
  const shared = sharedOf(app)
  if (shared.state !== undefined)
    throw new IrisError('IRIS_PLUGIN_ORDER', "'shared' serves the whole app, and is given twice. Keep one.")

  const closing = new AbortController()
  const start = once(async () => {
    const client = checkClient(typeof redis === 'function' ? await redis(app) : redis)
    const scripts = new ScriptRunner(client, timeout, closing.signal, app.log)
    const messages = new MessageLog(scripts, `${prefix}messages`, backlog, listenersOf(app), app.log)
    await messages.start()
    return { scripts, messages }
  })
  shared.state = {
    prefix,
    run: async (script, keys, args) => (await start()).scripts.run(script, keys, args),
    broadcast: async (channel, text) => (await start()).messages.append(channel, text),
  }
  if (!isOnlyDescribed()) app.addHook('onReady', async () => void (await start()))
  app.addHook('onClose', async () => closing.abort())
})
