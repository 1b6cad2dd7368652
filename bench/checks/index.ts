import type { Timing } from '../harness/pair.js'
import { client } from './client.js'
import { density } from './density.js'
import { fanOut } from './fan-out.js'
import { growth } from './growth.js'
import { latency } from './latency.js'
import { download, heap, upload } from './memory.js'
import { sockets } from './sockets.js'
import { document, hello, startUp } from './start-up.js'
import { typeCheck } from './type-check.js'

/** Measures something other than throughput, and adds its own rows to the report. */
type Check = (timing: Timing) => unknown

/** Those of a default run. */
export const CHECKS: Record<string, Check> = { latency, 'fan-out': fanOut, 'start-up': startUp, hello }

export const MORE_CHECKS: Record<string, Check> = {
  sockets,
  document,
  growth,
  density,
  upload,
  download,
  heap,
  'type-check': typeCheck,
  client,
}
