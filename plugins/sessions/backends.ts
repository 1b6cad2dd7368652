import type { FastifyInstance } from 'fastify'
import { perApp } from '../../lib/compat/scopes.js'
import { requireShared, sharedOf } from '../../lib/contracts/shared.js'
import { refuseOption, toBytes } from '../../lib/core/options.js'
import { MemoryBackend, OVERHEAD } from './memory-backend.js'
import { isStore, type Settings } from './options.js'
import { RedisBackend } from './redis-backend.js'
import type { Backend } from './state.js'
import { StoreBackend } from './store-backend.js'

/**
 * Where sessions are looked for. New ones start in the first. A session of `previousStore` is served where it is,
 * since a copy that overlapped a logout would undo it. Call this once the app is ready: `shared` may come last.
 */
export async function backendsFor(app: FastifyInstance, settings: Settings): Promise<Backend[]> {
  const previous = await inStore(app, settings, 'previousStore')
  const current = (await inStore(app, settings, 'store')) ?? inRedis(app, settings) ?? inMemory(app, settings)
  return previous === undefined ? [current] : [current, previous]
}

async function inStore(
  app: FastifyInstance,
  settings: Settings,
  option: 'store' | 'previousStore',
): Promise<Backend | undefined> {
  const given = settings[option]
  const store = typeof given === 'function' ? await given(app) : given
  if (given === undefined || store === null) return undefined
  if (store === undefined || !isStore.test(store))
    refuseOption('sessions', `the function in '${option}' must give null or ${isStore.expected}.`)
  if (settings.secret === undefined) refuseNoSecret(`a '${option}'`)
  return new StoreBackend(store, settings, app.log)
}

/** Registrations under `shared` use the same keys, so only their secrets keep their sessions apart. */
const sharedSecretsOf = perApp(() => new Set<string>())

function inRedis(app: FastifyInstance, { secret, idleTimeout }: Settings): Backend | undefined {
  const { state } = sharedOf(app)
  if (state === undefined) return undefined
  if (secret === undefined) refuseNoSecret("an app with 'shared'")
  const [secrets, used] = [[secret].flat(), sharedSecretsOf(app)]
  if (secrets.some((each) => used.has(each)))
    refuseOption(
      'sessions',
      "with 'shared', two scopes that have the same 'secret' would accept each other's sessions. " +
        'Give each its own, or register the plugin once around both.',
    )
  for (const each of secrets) used.add(each)
  return new RedisBackend(state, idleTimeout, app.log)
}

function inMemory(app: FastifyInstance, { idleTimeout, maxMemory, maxSize }: Settings): Backend {
  if (toBytes(maxMemory) < toBytes(maxSize) + OVERHEAD)
    refuseOption('sessions', `'maxMemory' must hold one session: 'maxSize' and ${OVERHEAD} bytes more.`)
  requireShared(app, 'a session in memory', "give 'sessions' a 'store'")
  return new MemoryBackend(idleTimeout, toBytes(maxMemory))
}

function refuseNoSecret(subject: string): never {
  refuseOption(
    'sessions',
    `${subject} needs a 'secret' of at least 32 characters, the same in every process.`,
  )
}
