import { ObjectCounter } from '#build/lib/codecs/codec.js'
import { readJson } from '#build/lib/codecs/json.js'
import { DEFAULT_LIMITS } from '#build/lib/schemas/limits.js'
import fc from 'fast-check'
import { deepStrictEqual } from 'node:assert'
import t from 'tap'

const ROOM = 1000
const limits = { ...DEFAULT_LIMITS, depth: 3, digits: 20 }

const NUMBERS = [
  '1',
  '0.5',
  '999999999999999',
  '1000000000000000',
  '9007199254740993',
  '-9007199254740993',
  '1e20',
  '1'.repeat(21),
]
const KEYS = ['a', '__proto__', '\\u005f_proto__', 'constructor', 'c\\u006fnstructor', 'prototype']

const { json } = fc.letrec((tie) => ({
  json: fc.oneof(
    { maxDepth: 5 },
    fc.constantFrom(...NUMBERS, '"proto"', '"12345678901234567890"', 'null'),
    fc.array(tie('json'), { maxLength: 2 }).map((items) => `[${items.join()}]`),
    fc
      .uniqueArray(fc.tuple(fc.constantFrom(...KEYS), tie('json')), {
        maxLength: 2,
        selector: ([key]) => JSON.parse(`"${key}"`),
      })
      .map((pairs) => `{${pairs.map(([key, value]) => `"${key}":${value}`).join()}}`),
  ),
}))

function outcomeOf(text, action) {
  const objects = new ObjectCounter(ROOM)
  try {
    const { tree } = readJson(
      text,
      { limits, poisoning: { protoAction: action, constructorAction: action } },
      objects,
    )
    return { tree, room: objects.room }
  } catch (error) {
    return { error: error.message }
  }
}

t.test('a long text, whose brackets are counted first, is read as a short one is', async (t) => {
  const errors = new Set()
  const property = fc.property(json, fc.constantFrom('error', 'remove', 'ignore'), (text, action) => {
    const outcome = outcomeOf(text, action)
    deepStrictEqual(outcome, outcomeOf(text + ' '.repeat(ROOM * 2), action))
    if (outcome.error !== undefined) errors.add(outcome.error)
  })
  fc.assert(property, { seed: 20, numRuns: 3000, includeErrorInReport: true })
  t.equal(errors.size, 3, [...errors].join('; '))
})
