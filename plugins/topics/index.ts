import { perApp } from '../../lib/compat/scopes.js'
import { registeredIn } from '../../lib/contracts/isolation.js'
import { definePlugin } from '../../lib/contracts/plugin.js'
import { builtInServicesOf } from '../../lib/contracts/services.js'
import { IrisError } from '../../lib/core/errors.js'
import { checkOptions, is, toBytes, withDefaults, type Rules, type Size } from '../../lib/core/options.js'
import { token, type Token } from '../../lib/injection/token.js'
import { AppTopics, type Topics } from './topics.js'

export { TopicGap } from './subscription.js'
export type { Topics }

export interface TopicsOptions {
  /** How many unread messages a subscription keeps, before it drops them for a `TopicGap`. Default: 1,000. */
  maxBuffered?: number
  /** The most that a message and its topic may take, as JSON. Default: `'64kb'`. */
  maxMessageSize?: Size
  /** The budget for the unread messages of all subscriptions. Beyond it, those furthest behind get a `TopicGap`. Default: `'64mb'`. */
  maxMemory?: Size
}

const defaults = { maxBuffered: 1000, maxMessageSize: '64kb' as Size, maxMemory: '64mb' as Size }
const rules: Rules<TopicsOptions> = {
  maxBuffered: is.integer(2),
  maxMessageSize: is.size,
  maxMemory: is.size,
}

declare module 'fastify' {
  interface FastifyInstance {
    /** Publish and subscribe: in this process, or with `shared` in all of them. */
    topics: Topics
  }
}

/** The key by which a service asks for `app.topics`. */
export const TOPICS: Token<Topics> = token('TOPICS')

const keptBy = perApp((): { topics?: Topics } => ({}))

/** Adds `app.topics`. All scopes of an app have the same topics. */
export default definePlugin<TopicsOptions>('topics', {}, (app, options) => {
  checkOptions('topics', options, rules)
  const kept = keptBy(app)
  if (kept.topics === undefined) {
    const { maxBuffered, maxMessageSize, maxMemory } = withDefaults(defaults, options)
    const limits = { maxBuffered, maxMessageSize: toBytes(maxMessageSize), maxMemory: toBytes(maxMemory) }
    const topics = (kept.topics = new AppTopics(app, limits))
    builtInServicesOf(app).set(TOPICS, () => {
      topics.noteUse()
      return topics
    })
  } else if (Object.keys(options).length > 0) {
    throw new IrisError(
      'IRIS_PLUGIN_ORDER',
      "'topics' serves the whole app. Give its options to the first registration.",
    )
  }
  const scope = registeredIn(app)
  if (!scope.hasDecorator('topics')) scope.decorate('topics', kept.topics)
})
