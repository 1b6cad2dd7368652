import { keepTicksFast } from '../../lib/compat/next-tick.js'
import { emitListen, runState, shutdownOf } from '../../lib/contracts/lifecycle.js'
import { isOnlyDescribed } from '../../lib/contracts/services.js'
import { IrisError, messageOf } from '../../lib/core/errors.js'
import type { Host, HostAddress } from './host.js'
import { withHostLabel } from './listen.js'
import { openHosts } from './open.js'
import { planHost, refuseHost, type HostPlan } from './plan.js'
import type { Runtime } from './runtime.js'
import { shutDown, shutDownOnSignals } from './shutdown.js'
import { freeSocketPath, removeAtExit } from './unix.js'

export async function run(runtime: Runtime, hosts: Host[]): Promise<HostAddress[]> {
  const { app, options } = runtime
  if (hosts.length === 0) refuseHost('app.run', "it needs a host, such as ':8080'")
  const plans = hosts.map((host, index) => planHost(runtime, host, index))
  if (runState(app).hasRun || shutdownOf(app).begun)
    refuseHost('app.run', 'an app runs once. Give all hosts in one call, before it is closed')
  runState(app).hasRun = true
  if (isOnlyDescribed()) return []
  keepTicksFast()
  runtime.isReady = false
  if (options.signals !== false) shutDownOnSignals(runtime)

  try {
    if (options.workers === undefined) return await lead(runtime, plans, serve)
    const { isOurWorker, runWorker } = await import('./workers/worker.js')
    if (isOurWorker()) return await runWorker(runtime, () => serve(runtime, plans))
    return await lead(runtime, plans, (await import('./workers/primary.js')).startWorkers)
  } catch (error) {
    await shutDown(runtime, { delay: 0 }).catch((err: unknown) =>
      app.log.error({ err }, 'The app failed to close'),
    )
    throw error
  }
}

/** Opens the hosts and runs `onServe`, in each process that answers requests. */
async function serve(runtime: Runtime, plans: HostPlan[]): Promise<HostAddress[]> {
  const { options, stopping } = runtime
  stopping.signal.throwIfAborted()
  const opening = openHosts(runtime, plans)
  runtime.beforeDrain = async () => void (await Promise.allSettled([opening]))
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

/** What happens once, however many workers there are: the care of socket files, tunnels, `onListen` and the banner. */
async function lead(runtime: Runtime, plans: HostPlan[], start: typeof serve): Promise<HostAddress[]> {
  const { app, options } = runtime
  await app.ready()
  const sockets = plans.filter((plan) => plan.unix !== undefined)
  for (const { label, unix } of sockets) await withHostLabel(label, freeSocketPath(unix!))
  const addresses = await start(runtime, plans)
  if (runtime.isReady) for (const { unix } of sockets) removeAtExit(runtime, unix!)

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

async function openTunnel(runtime: Runtime, plan: HostPlan, address: HostAddress): Promise<void> {
  const { tunnel, label } = plan
  if (tunnel === undefined) return
  const { signal } = runtime.stopping
  try {
    const publicUrl = await tunnel.open({ ...address })
    if (signal.aborted) await tunnel.close()
    else runtime.afterDrain.push(() => tunnel.close())
    if (!URL.canParse(publicUrl)) throw new Error('it gave no public URL')
    address.publicUrl = publicUrl
  } catch (cause) {
    if (cause instanceof IrisError) throw cause
    throw new IrisError('IRIS_TUNNEL', `The tunnel to ${label} did not open: ${messageOf(cause)}`, { cause })
  }
  signal.throwIfAborted()
}
