import { isOrdinary } from '../../lib/core/built-ins.js'
import { IrisError } from '../../lib/core/errors.js'
import { isRecord } from '../../lib/core/helpers.js'

/** One server-sent event. */
export interface ServerEvent<Data = unknown> {
  /** Text is sent as it is, on as many lines as it has. Anything else is sent as JSON. */
  data?: Data
  /** The name to listen for. Default: `message`. */
  event?: string
  /** What the client sends as `Last-Event-ID` when it connects again. */
  id?: string | number | bigint
  /** Milliseconds that the client waits before it connects again. */
  retry?: number
}

export function refuse(problem: string): never {
  throw new IrisError('IRIS_EVENT', `events(): ${problem}`)
}

function field(name: string, value: unknown): string {
  if (value === undefined) return ''
  const text = typeof value === 'number' || typeof value === 'bigint' ? String(value) : value
  // A line break would start another field, and clients ignore an id with NUL.
  if (typeof text !== 'string' || /[\r\n\0]/.test(text))
    refuse(`an event's '${name}' must be text without a line break or NUL.`)
  return `${name}: ${text}\n`
}

/** An event as it goes over the wire. `write` turns its data into text. */
export function eventText(item: unknown, write: (data: unknown) => string): string {
  const given = typeof item === 'string' ? { data: item } : item
  if (!isRecord(given) || !isOrdinary(given)) refuse('yield a string, or an object such as { data }.')
  const { data, event, id, retry, ...others } = given
  const [other] = Object.keys(others)
  if (other !== undefined) refuse(`'${other}' is not a field of an event. Put your value under 'data'.`)
  if (retry !== undefined && !(Number.isSafeInteger(retry) && (retry as number) >= 0))
    refuse("an event's 'retry' must be a whole number of milliseconds.")

  const head = field('event', event) + field('id', id) + field('retry', retry)
  // Clients drop an event with no data line, which suits a lone id or retry but not a name.
  if (data === undefined) return event === undefined ? `${head}\n` : `${head}data: \n\n`
  return `${head}data: ${write(data).replace(/\r\n?|\n/g, '\ndata: ')}\n\n`
}
