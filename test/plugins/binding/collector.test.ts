import { Collector } from '#build/plugins/binding/receive.js'
import fc from 'fast-check'
import t from 'tap'

t.test('chunks of any sizes come out joined, whenever they are asked for', async (t) => {
  const size = fc.oneof(fc.nat(3), fc.nat(900))
  const isAsked = fc.nat(200).map((number) => number === 0)
  const property = fc.property(
    fc.array(fc.tuple(size, isAsked), { maxLength: 400, size: 'max' }),
    (steps) => {
      const collector = new Collector()
      const chunks = []
      const isRight = () => collector.bytes().equals(Buffer.concat(chunks))
      return (
        steps.every(([length, isAsked], index) => {
          chunks.push(Buffer.alloc(length, index + 1))
          collector.add(chunks.at(-1))
          return !isAsked || isRight()
        }) &&
        isRight() &&
        collector.length === collector.bytes().length
      )
    },
  )
  t.doesNotThrow(() => fc.assert(property, { seed: 5, numRuns: 50 }))
})
