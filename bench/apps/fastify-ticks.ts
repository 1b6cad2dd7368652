// Hand-written Fastify with the one thing that the library does for the whole process, in lib/plugin/ticks.ts.
import { executionAsyncResource } from 'node:async_hooks'

export let kept: object | undefined
process.nextTick(() => (kept = executionAsyncResource()))

export default (await import('./fastify.js')).default
