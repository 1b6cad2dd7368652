import { IrisError, toError } from '../../../lib/core/errors.js'
import { isRecord } from '../../../lib/core/helpers.js'
import type { HostAddress } from '../host.js'
import type { ShutdownTiming } from '../runtime.js'

export interface SentError {
  message: string
  code: unknown
  stack: string | undefined
}

/** After a reload the workers may run a later release than the primary, so these forms only ever grow. */
export type WorkerMessage =
  | { iris: 'starting' }
  | { iris: 'listening'; addresses: HostAddress[] }
  | { iris: 'failed'; error: SentError }
  | { iris: 'stopped'; error: SentError | undefined }
  | { iris: 'stop'; pace: ShutdownTiming }

/** The program may use the channel too. */
export function isWorkerMessage(value: unknown): value is WorkerMessage {
  return isRecord(value) && typeof value.iris === 'string'
}

export function packError(thrown: unknown): SentError {
  const { message, stack, code } = toError(thrown) as NodeJS.ErrnoException
  return { message, stack, code }
}

export function unpackError({ message, stack, code }: SentError): Error {
  const isOurs = typeof code === 'string' && code.startsWith('IRIS_')
  const error = isOurs ? new IrisError(code as `IRIS_${string}`, message) : new Error(message)
  return Object.assign(error, { stack }, code === undefined ? {} : { code })
}
