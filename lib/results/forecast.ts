// The status that `dispatchResult` would give a result, found without sending it.
import { toError } from '../core/errors.js'
import { isBinary, isBlob } from './bodies.js'
import { checkResponse } from './fetched.js'
import { outlineOf } from './kinds.js'
import { dispatch, emptyStatus, isResponse } from './send.js'
import { returnedError } from '../http/problem.js'

export interface Forecast {
  status: number
  /** Why the result cannot be sent. */
  failure?: Error
}

export interface Conditions {
  /** The status that is set so far. */
  status: number
  /** The request's method. */
  method: string
  /** Throws if the data cannot be written under this status. */
  tryWriting: (data: unknown, status: number) => void
}

/** `isData` is for text, a boolean or `null` that the route's schema takes as data. */
export function forecastOf(result: unknown, conditions: Conditions, isData: boolean): Forecast {
  try {
    return { status: isData ? statusOfData(result, conditions) : statusOf(result, conditions) }
  } catch (error) {
    return { status: 500, failure: toError(error) }
  }
}

function statusOf(result: unknown, conditions: Conditions): number {
  const { status, method } = conditions
  if (result === null || result === false) return 404
  if (result === true || result === undefined) return emptyStatus(status, method, result)
  if (typeof result === 'string') return status
  if (typeof result === 'function' || typeof result === 'symbol')
    throw new TypeError(`A ${typeof result} cannot be sent as a response`)
  if (typeof result !== 'object') return statusOfData(result, conditions)
  if (dispatch in result) {
    const { status: own = status, data, body } = outlineOf(result)
    if (data !== undefined) return statusOfData(data, { ...conditions, status: own })
    return body === undefined ? own : statusOf(body, { ...conditions, status: own })
  }
  if (result instanceof Error) return returnedError(result).statusCode
  if (isResponse(result)) return checkResponse(result).status
  return isBinary(result) || isBlob(result) ? status : statusOfData(result, conditions)
}

function statusOfData(data: unknown, { status, tryWriting }: Conditions): number {
  tryWriting(data, status)
  return status
}
