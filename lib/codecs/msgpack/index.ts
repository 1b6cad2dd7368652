import packages from '../../core/packages.cjs'
import { ObjectCounter, type Format } from '../codec.js'
import { checkTree, isPlainData, toData, unwritable } from '../tree.js'
import { decode } from './decode.js'
import { scan } from './scan.js'

/** An encoder keeps the buffer of its largest value, so one that has written more than this is dropped. */
const MAX_KEPT_BYTES = 2 ** 20

function encoding(options: { useBigInt64: boolean }): (data: unknown) => Buffer {
  let encoder: { encodeSharedRef(value: unknown): Uint8Array } | undefined
  return (data) => {
    encoder ??= new (packages.msgpack().Encoder)({ ...options, ignoreUndefined: true, maxDepth: Infinity })
    const bytes = Buffer.from(encoder.encodeSharedRef(data))
    if (bytes.length > MAX_KEPT_BYTES) encoder = undefined
    return bytes
  }
}

const encodePlain = encoding({ useBigInt64: false })
const encodeSized = encoding({ useBigInt64: true })

export const msgpackFormat: Format = {
  name: 'msgpack',
  mediaTypes: ['application/msgpack', 'application/x-msgpack', 'application/vnd.msgpack'],
  suffix: '+msgpack',
  isBinary: true,
  read({ bytes, maxObjects }, { limits }) {
    const findings = scan(bytes, limits, new ObjectCounter(maxObjects))
    const tree = decode(bytes, findings)
    checkTree(tree, limits, new ObjectCounter(maxObjects))
    return { mode: findings.isLikeJson ? 'json' : 'typed', tree }
  },
  write: (value) => (isPlainData(value) ? encodePlain(value) : encodeSized(toData(value, sizedInteger))),
}

/** With `useBigInt64`, the encoder writes a `number` beyond 32 bits as a float, and wraps a `bigint` beyond 64. */
function sizedInteger(value: unknown): unknown {
  if (typeof value !== 'bigint' && !Number.isSafeInteger(value)) return value
  const integer = value as number | bigint
  if (integer >= -(2 ** 31) && integer < 2 ** 32) return Number(integer)
  if (integer >= -(2n ** 63n) && integer < 2n ** 64n) return BigInt(integer)
  throw unwritable('MessagePack', 'an integer needs more than 64 bits')
}
