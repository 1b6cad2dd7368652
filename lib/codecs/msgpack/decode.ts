// Runs the package's decoder on a scanned body, so that it loses no byte-order mark and wastes no memory on keys.
import { setMember, startsWithDigit } from '../../compat/index-keys.js'
import { once } from '../../core/helpers.js'
import packages from '../../core/packages.cjs'
import { isFields } from '../../schemas/values.js'
import { malformed } from '../codec.js'
import { narrowed } from '../tree.js'
import type { Scanned } from './scan.js'

/** Appended to an integer key while the decoder sets it; see `setMember`. Valid UTF-8 cannot hold this. */
const KEY_SUFFIX = '\ud800'

/** The type of an extension that stands for a string with a byte-order mark. `scan` refuses it in a body. */
const MARKED_STRING = 0

const extensions = once(() => {
  const codec = new (packages.msgpack().ExtensionCodec)()
  codec.register({
    type: MARKED_STRING,
    encode: () => null,
    decode: (data) => `\uFEFF${Buffer.from(data.subarray(2)).toString()}`,
  })
  return codec
})

export function decode(bytes: Buffer, { marked, hasBigInts }: Scanned): unknown {
  let hasSuffixes = false
  function mapKeyConverter(key: unknown): string {
    if (typeof key !== 'string' && typeof key !== 'number' && typeof key !== 'bigint')
      throw new TypeError('A key is no string or number')
    const text = String(key)
    if (text.length > 4 || !startsWithDigit(text)) return text
    hasSuffixes = true
    return text + KEY_SUFFIX
  }

  // Outside the `try`, so that a package that fails to load is not reported as a bad body.
  const options = { useBigInt64: hasBigInts, extensionCodec: extensions(), mapKeyConverter }
  const decoder = new (packages.msgpack().Decoder)(options)
  let tree: unknown
  try {
    tree = decoder.decode(marked.length === 0 ? bytes : keepingMarks(bytes, marked))
  } catch (error) {
    throw malformed('MessagePack', 'it holds a key or a timestamp that is not allowed', error)
  }
  return hasSuffixes || hasBigInts ? restored(tree) : tree
}

/** A copy with no suffix on its keys, and a `number` for each integer that fits one. */
function restored(value: unknown): unknown {
  if (typeof value === 'bigint') return narrowed(value)
  if (Array.isArray(value)) return value.map(restored)
  if (!isFields(value)) return value
  const copy = {}
  for (const key of Object.keys(value))
    setMember(copy, key.endsWith(KEY_SUFFIX) ? key.slice(0, -1) : key, restored(value[key]))
  return copy
}

/**
 * The decoder drops the byte-order mark that starts a long string. In this copy each such string is an
 * extension of the same size, whose type stands in place of the mark's first byte.
 */
function keepingMarks(bytes: Buffer, heads: readonly number[]): Buffer {
  const copy = Buffer.from(bytes)
  for (const at of heads) {
    // Both str (from 0xd9) and ext (from 0xc7) have lengths of one, two and four bytes.
    const step = copy[at]! - 0xd9
    const width = 2 ** step
    copy[at] = 0xc7 + step
    copy.writeUIntBE(copy.readUIntBE(at + 1, width) - 1, at + 1, width)
    copy[at + 1 + width] = MARKED_STRING
  }
  return copy
}
