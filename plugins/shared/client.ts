import { setMaxListeners } from 'node:events'
import { answerWithin } from '../../lib/core/deadline.js'

/** The part of a client of the `redis` package that is used. `createClient`, `createCluster` and `createSentinel` give one. */
export interface RedisClient {
  readonly isOpen: boolean
  readonly isReady?: boolean
  eval(script: string, options: { keys: string[]; arguments: string[] }): Promise<unknown>
  withCommandOptions(options: { abortSignal: AbortSignal; typeMapping: Record<never, never> }): unknown
  duplicate(): unknown
}

/** A duplicate of the app's client, which this plugin opens and closes. */
export interface OwnClient extends RedisClient {
  on(event: 'error', listener: () => void): unknown
  connect(): Promise<unknown>
  destroy(): unknown
  xRead(
    stream: { key: string; id: string },
    options: { COUNT: number; BLOCK?: number },
  ): Promise<{ messages: { id: string; message: object }[] }[] | null>
}

/** Sends a command, with replies as text. One that is still unsent when its time is up is never sent. */
export function send<Client extends RedisClient, Reply>(
  client: Client,
  timeout: number,
  command: (client: Client) => Promise<Reply>,
): Promise<Reply> {
  if (client.isReady === false) throw new Error('The Redis client is not connected')
  return answerWithin('Redis', timeout, command(withDeadline(client, timeout) as Client))
}

/** A signal costs more than a command does. So the commands that start within this part of their time share one. */
const SHARED_PART = 1 / 50

const deadlines = new WeakMap<RedisClient, { commands: unknown; timeout: number; sharedUntil: number }>()

function withDeadline(client: RedisClient, timeout: number): unknown {
  const [latest, now] = [deadlines.get(client), performance.now()]
  if (latest?.timeout === timeout && now < latest.sharedUntil) return latest.commands
  const abortSignal = AbortSignal.timeout(timeout)
  setMaxListeners(0, abortSignal)
  const commands = client.withCommandOptions({ abortSignal, typeMapping: {} })
  deadlines.set(client, { commands, timeout, sharedUntil: now + timeout * SHARED_PART })
  return commands
}

/** A duplicate connects only to the masters that it needs, so that no other node can hold it up. */
const OVERRIDES = {
  minimizeConnections: true,
  useReplicas: false,
  replicaPoolSize: 0,
  clientSideCache: undefined,
}

/** Opens a duplicate, and gives it if it passes the test. The signal closes one that is not ready yet. */
export async function openDuplicate(
  client: RedisClient,
  timeout: number,
  signal: AbortSignal,
  test: (duplicate: OwnClient) => Promise<unknown>,
): Promise<OwnClient | undefined> {
  if (signal.aborted || !client.isOpen) return undefined
  const duplicate = (client.duplicate as (overrides: object) => OwnClient)(OVERRIDES)
  // The commands that are under way fail too, and are reported.
  duplicate.on('error', () => undefined)
  const connecting = duplicate.connect()
  function abandon(): undefined {
    const end = (): Promise<void> => close(duplicate)
    // A client that is destroyed while it connects may still open its socket.
    void end()
    void connecting.then(end, end)
  }
  signal.addEventListener('abort', abandon)
  try {
    await answerWithin('Redis', timeout * 2, connecting)
    await test(duplicate)
    return signal.aborted ? undefined : duplicate
  } catch {
    return abandon()
  } finally {
    signal.removeEventListener('abort', abandon)
  }
}

export async function close(duplicate: OwnClient | undefined): Promise<void> {
  try {
    await duplicate?.destroy()
  } catch {
    // A client that is closed already throws.
  }
}
