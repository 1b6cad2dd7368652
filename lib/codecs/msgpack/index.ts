import { setMember, startsWithDigit } from '../../compat/index-keys.js'
import { jsonLossIn } from '../../core/data.js'
import { once } from '../../core/helpers.js'
import packages from '../../core/packages.cjs'
import { isFields } from '../../schemas/values.js'
import { malformed, ObjectCounter, type Format } from '../codec.js'
import { checkTree, toData, unwritable } from '../tree.js'
import { keepingMarks, MARKED_STRING, scan } from './scan.js'

/** Appended to an integer key while the decoder sets it; see `setMember`. Valid UTF-8 cannot hold this. */
const KEY_SUFFIX = '\ud800'
let hasSuffixedKeys = false

function mapKeyConverter(key: unknown): string {
  if (typeof key !== 'string' && typeof key !== 'number') throw new TypeError('A key is no string or number')
  const text = String(key)
  if (text.length > 4 || !startsWithDigit(text)) return text
  hasSuffixedKeys = true
  return text + KEY_SUFFIX
}

function withoutSuffixes(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(withoutSuffixes)
  if (!isFields(value)) return value
  const copy = {}
  for (const key in value)
    setMember(copy, key.endsWith(KEY_SUFFIX) ? key.slice(0, -1) : key, withoutSuffixes(value[key]))
  return copy
}

const decoder = once(() => {
  const extensionCodec = new (packages.msgpack().ExtensionCodec)()
  extensionCodec.register({
    type: MARKED_STRING,
    encode: () => null,
    decode: (data) => `\uFEFF${Buffer.from(data.subarray(2)).toString()}`,
  })
  return new (packages.msgpack().Decoder)({ useBigInt64: true, extensionCodec, mapKeyConverter })
})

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
    const { isLikeJson, marked } = scan(bytes, limits, new ObjectCounter(maxObjects))
    // Outside the `try`, so that a package that fails to load is not reported as a bad body.
    const library = decoder()
    hasSuffixedKeys = false
    let tree: unknown
    try {
      tree = library.decode(marked.length === 0 ? bytes : keepingMarks(bytes, marked))
    } catch (error) {
      throw malformed('MessagePack', 'it holds a key or a timestamp that is not allowed', error)
    }
    return {
      mode: isLikeJson ? 'json' : 'typed',
      tree: checkTree(hasSuffixedKeys ? withoutSuffixes(tree) : tree, limits, new ObjectCounter(maxObjects)),
    }
  },
  // Data that JSON would keep as it is needs no copy.
  write: (value) =>
    jsonLossIn(value, true) === undefined ? encodePlain(value) : encodeSized(toData(value, sizedInteger)),
}

/** With `useBigInt64`, the encoder writes a `number` beyond 32 bits as a float, and wraps a `bigint` beyond 64. */
function sizedInteger(value: unknown): unknown {
  if (typeof value !== 'bigint' && !Number.isSafeInteger(value)) return value
  const integer = value as number | bigint
  if (integer >= -(2 ** 31) && integer < 2 ** 32) return Number(integer)
  if (integer >= -(2n ** 63n) && integer < 2n ** 64n) return BigInt(integer)
  throw unwritable('MessagePack', 'an integer needs more than 64 bits')
}
