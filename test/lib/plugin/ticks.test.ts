import { execFileSync } from 'node:child_process'
import t from 'tap'

/** How many of the ticks queued while a module is imported outlive a full collection. */
function survivors(specifier: string): number {
  const program = `
    import { createHook } from 'node:async_hooks'
    import { setImmediate } from 'node:timers/promises'
    const ticks = []
    const hook = createHook({ init: (_id, type, _trigger, tick) => type === 'TickObject' && ticks.push(new WeakRef(tick)) })
    hook.enable()
    process.nextTick(() => {})
    await import(${JSON.stringify(specifier)})
    hook.disable()
    await setImmediate()
    await setImmediate()
    gc()
    console.log(ticks.filter((tick) => tick.deref() !== undefined).length)`
  const env = { ...process.env, NODE_OPTIONS: '' }
  return Number(
    execFileSync(process.execPath, ['--expose-gc', '--input-type=module', '-e', program], { env }),
  )
}

t.test('one tick is kept, so that V8 keeps its class', async (t) => {
  t.equal(survivors('fastify'), 0)
  t.equal(survivors('fastify-iris'), 1)
  t.equal(survivors('fastify-iris/cors'), 1)
})
