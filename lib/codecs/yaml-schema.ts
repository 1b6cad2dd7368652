import type { ScalarTagDefinition, Schema } from 'js-yaml'
import { setMember, startsWithDigit } from '../compat/index-keys.js'
import { memoized } from '../core/helpers.js'
import { exactInteger } from '../core/json.js'
import packages from '../core/packages.cjs'
import type { Limits } from '../schemas/limits.js'
import { Scalar, TypedScalar } from '../schemas/values.js'

/** A null is wrapped only until it is known to be no key. A document that is null needs this too. */
export const unwrapNull = (value: unknown): unknown =>
  value instanceof Scalar && value.value === null ? null : value

/** YAML 1.2 in which keys, numbers and booleans keep their spelling, and integers every digit. Bodies and files share it. */
export const loadSchema = memoized((limits: Limits): Schema => {
  const { CORE_SCHEMA, NOT_RESOLVED, boolCoreTag, floatCoreTag, intCoreTag, mapTag, timestampTag } =
    packages.yaml()
  const spelled = (tag: ScalarTagDefinition, exact?: (text: string) => unknown): ScalarTagDefinition => {
    // The few thousand short spellings share their wrappers, so that a long list of digits stays small.
    const shared = new Map<string, Scalar>()
    const resolve: ScalarTagDefinition['resolve'] = (text, isExplicit, name) => {
      const isShort = text.length <= 4 && !isExplicit
      if (isShort && shared.has(text)) return shared.get(text)
      const value = tag.resolve(text, isExplicit, name)
      if (value === NOT_RESOLVED) return value
      const scalar = new TypedScalar(
        text,
        exact === undefined || Number.isSafeInteger(value) ? value : exact(text),
      )
      if (isShort) shared.set(text, scalar)
      return scalar
    }
    return { ...tag, resolve }
  }
  const keyOf = (key: unknown): unknown => (key instanceof Scalar ? key.text : key)
  const map: typeof mapTag = {
    ...mapTag,
    addPair(fields, given, member) {
      const key = keyOf(given)
      const value = unwrapNull(member)
      if (typeof key === 'string' && startsWithDigit(key)) setMember(fields, key, value)
      return mapTag.addPair(fields, key, value)
    },
    has: (fields, key) => mapTag.has(fields, keyOf(key)),
  }
  // A list that grew by `push` has room for 16 more items, and a copy has none.
  const { defineSequenceTag, seqTag } = packages.yaml()
  const list = defineSequenceTag(seqTag.tagName, {
    ...seqTag,
    addItem: (items, item, index) => seqTag.addItem(items, unwrapNull(item), index),
    finalize: (items) => items.slice(),
  })
  return CORE_SCHEMA.withTags(
    spelled(packages.yaml().nullCoreTag),
    spelled(boolCoreTag),
    spelled(intCoreTag, (text) => exactInteger(text, limits.digits)),
    spelled(floatCoreTag),
    { ...timestampTag, implicit: false },
    packages.yaml().binaryTag,
    packages.yaml().mergeTag,
    map,
    list,
  )
})
