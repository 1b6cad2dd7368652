import { keepTicksFast } from '../../lib/compat/next-tick.js'
import { emitListen, runState, shutdownOf } from '../../lib/contracts/lifecycle.js'
import { isOnlyDescribed } from '../../lib/contracts/services.js'
import { IrisError, messageOf } from '../../lib/core/errors.js'
import type { Host, HostAddress } from './host.js'
import { openHosts } from './open.js'
import { planHost, type HostPlan } from './plan.js'
import type { Runtime } from './runtime.js'
import { shutDown, stopOnSignals } from './shutdown.js'

export async function run(runtime: Runtime, hosts: Host[]): Promise<HostAddress[]> {
  const { app, options } = runtime
  if (hosts.length === 0) throw new IrisError('IRIS_HOST', "app.run needs a host, such as ':8080'.")
  const plans = hosts.map((host, index) => planHost(host, index, options))
  if (runState(app).hasRun || shutdownOf(app).begun) {
    throw new IrisError(
      'IRIS_HOST',
      'An app runs once. Give app.run all hosts in one call, before it is closed.',
    )
  }
  runState(app).hasRun = true
  if (isOnlyDescribed()) return []
  keepTicksFast()
  runtime.isReady = false
  if (options.signals !== false) runtime.afterShutdown.push(stopOnSignals(() => shutDown(runtime)))

  try {
    if (options.workers === undefined)
      return await announce(runtime, plans, await serve(runtime, plans, true))
    const { isOurWorker, runWorker } = await import('./workers/worker.js')
    if (isOurWorker()) return await runWorker(runtime, () => serve(runtime, plans, false))
    const { runPrimary } = await import('./workers/primary.js')
    return await announce(runtime, plans, await runPrimary(runtime, plans))
  } catch (error) {
    await shutDown(runtime, { delay: 0 }).catch((err: unknown) =>
      app.log.error({ err }, 'The app failed to close'),
    )
    throw error
  }
}

/** Opens the hosts and runs `onServe`, in each process that answers requests. */
async function serve(runtime: Runtime, plans: HostPlan[], ownsFiles: boolean): Promise<HostAddress[]> {
  const { app, options, stopping } = runtime
  await app.ready()
  stopping.signal.throwIfAborted()
  const opening = openHosts(runtime, plans, ownsFiles)
  runtime.opening = opening
  const addresses = await opening
  for (const [index, address] of addresses.entries()) {
    for (const { onServe, onShutdown } of [options, plans[index]!]) {
      stopping.signal.throwIfAborted()
      if (onShutdown !== undefined) runtime.afterAccepting.push(() => onShutdown(address))
      await onServe?.(address)
    }
  }
  runtime.isReady = !stopping.signal.aborted
  return addresses
}

/** Opens tunnels, runs `onListen` and prints the banner: once, however many workers there are. */
async function announce(
  runtime: Runtime,
  plans: HostPlan[],
  addresses: HostAddress[],
): Promise<HostAddress[]> {
  const { app, options } = runtime
  for (const [index, address] of addresses.entries()) await openTunnel(runtime, plans[index]!, address)
  for (const address of addresses) await emitListen(app, address)
  const lines = addresses.flatMap(({ url, redirectUrl, publicUrl }) => [
    `Listening on ${url}`,
    ...(redirectUrl === undefined ? [] : [`Redirecting from ${redirectUrl}`]),
    ...(publicUrl === undefined ? [] : [`Public at ${publicUrl}`]),
  ])
  if (options.banner ?? !runtime.hasLogger) process.stdout.write(`${lines.join('\n')}\n`)
  else for (const line of lines) app.log.info(line)
  return addresses
}

async function openTunnel(
  runtime: Runtime,
  { tunnel, label }: HostPlan,
  address: HostAddress,
): Promise<void> {
  if (tunnel === undefined) return
  const { signal } = runtime.stopping
  try {
    const publicUrl = await tunnel.open({ ...address })
    if (signal.aborted) await tunnel.close()
    else runtime.afterDrain.push(() => tunnel.close())
    if (!URL.canParse(publicUrl)) throw new Error('open must give the public URL')
    address.publicUrl = publicUrl
  } catch (cause) {
    if (cause instanceof IrisError) throw cause
    throw new IrisError('IRIS_TUNNEL', `The tunnel to ${label} did not open: ${messageOf(cause)}`, { cause })
  }
  signal.throwIfAborted()
}
