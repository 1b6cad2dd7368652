// The everyday constructs of schema libraries, each with values and what must become of them.
import type { Random } from '../../support/random.js'

/** What a client sends, what the method gets, what the method returns, and what the client gets back. */
export interface Sample {
  sent: unknown
  got: unknown
  returned: unknown
  back: unknown
}

const sample = (sent, got = sent, back = sent, returned = got): Sample => ({ sent, got, returned, back })
const same = (...values) => values.map((value) => sample(value))
const STAGES = ['sent', 'got', 'returned', 'back']
const each = (make) => Object.fromEntries(STAGES.map((stage) => [stage, make(stage)])) as Sample
const list = (...items) => each((stage) => items.map((item) => item[stage]))
const fields = (members) =>
  each((stage) =>
    Object.fromEntries(
      Object.entries(members).flatMap(([key, { [stage]: value }]) =>
        value === undefined ? [] : [[key, value]],
      ),
    ),
  )

/** A column that the method returns, and that no schema declares. */
const secret = { returned: 'hunter2' }
const object = (members) => fields({ ...members, secret })
const [one, word, absent] = [sample(1), sample('word'), sample(undefined)]
export const TIME = '2020-02-29T09:30:00.000Z'
const date = sample(TIME, new Date(TIME))

export const LEAVES: Record<string, Sample[]> = {
  string: same('word', '12', 'true', 'a&b=<c> "é"'),
  integer: same(0, -7),
  number: same(1.5, 3),
  boolean: same(true, false),
  null: same(null),
  literal: same('a'),
  numberLiteral: same(7),
  trueLiteral: same(true),
  enum: same('a', 'b'),
  numberEnum: same(1, 2),
  mixedEnum: same('a', 1),
  email: same('ann@example.com'),
  uuid: same('3f2b8c1e-5d4a-4b6f-9c7e-1a2b3c4d5e6f'),
  url: same('https://example.com/a?b=1'),
  dayText: same('2020-02-29'),
  timeText: same(TIME),
  localTimeText: same('2020-02-29T09:30'),
  nullableEnum: same('a', null),
  tupleWithEnd: same([true, false, 7]),
  emptyTuple: same([]),
  pattern: same('ab-12'),
  caseless: same('AB'),
  positive: same(0.5, 10),
  brand: same('word'),
  even: same(4),
  any: same({ a: 'word' }),
  textOrNumber: same('word', 1.5),
  oneOrMany: same('word', ['a', 'b']),
  trimmed: [sample(' word ', 'word', 'word')],
  lowerCased: [sample('Word', 'word', 'word')],
  coerced: same(12),
  date: [date],
  textOrDate: [word, { ...date, got: TIME }],
  numberOrDate: [one, date],
  bigint: [sample(12, 12n)],
  bigintLiteral: [sample(12, 12n)],
  bigintText: [sample('9007199254740993', 9007199254740993n)],
  bytes: [sample('AQI=', Buffer.of(1, 2))],
  cents: [sample(12.5, 1250)],
  nullableCents: [sample(12.5, 1250), sample(null)],
  numberCodec: [sample('12', 12)],
  // A response cannot have it.
  oneWay: [sample('12', 12, 12)],
  defaults: [
    object({ count: sample(undefined, 1, 1), tags: sample(undefined, [], []), name: word }),
    object({ count: sample(2), tags: sample(['a']), name: word }),
  ],
  dateDefault: [object({ at: sample(undefined, new Date(TIME), TIME), name: word })],
  readOnly: [
    object({ id: { returned: 1, back: 1 }, name: word }),
    object({ id: { sent: 2, returned: 1, back: 1 }, name: word }),
  ],
  writeOnly: [object({ password: { ...word, back: undefined }, name: word })],
}

type Around = (inner: () => Sample, random: Random) => Sample

const itself: Around = (inner) => inner()
const plain: Around = (inner) => object({ a: inner() })
const pair: Around = (inner) => object({ a: inner(), b: one })
const optional: Around = (inner, { oneIn }) => object({ a: oneIn(2) ? absent : inner(), b: one })
const tagged: Around = (inner, { oneIn }) =>
  oneIn(2) ? object({ kind: sample('x'), a: inner() }) : object({ kind: sample('y'), b: one })
const withRest: Around = (inner) => fields({ a: inner(), other: inner() })

/** Constructs around another schema. */
export const WRAPPERS: Record<string, Around> = {
  named: itself,
  described: itself,
  frozen: itself,
  lazy: itself,
  nullable: (inner, { oneIn }) => (oneIn(3) ? sample(null) : inner()),
  array: (inner, { below }) => list(...Array.from({ length: below(3) }, inner)),
  nonEmpty: (inner) => list(inner()),
  tuple: (inner) => list(inner(), one),
  tupleWithRest: (inner) => list(one, inner(), inner()),
  tupleWithOptional: (inner, { oneIn }) => (oneIn(2) ? list(one) : list(one, inner())),
  record: (inner) => fields({ x: inner(), y: inner() }),
  enumRecord: (inner) => object({ x: inner(), y: inner() }),
  partialRecord: (inner) => object({ x: inner() }),
  patternRecord: (inner) => object({ x1: inner() }),
  numberRecord: (inner) => fields({ 2020: inner() }),
  object: plain,
  strict: plain,
  refined: plain,
  picked: plain,
  omitted: plain,
  loose: (inner) => fields({ a: inner(), other: word }),
  catchall: withRest,
  andRecord: withRest,
  optional,
  partial: optional,
  nullish: (inner, { pick }) => object({ a: pick([absent, sample(null), inner()]), b: one }),
  required: pair,
  extended: pair,
  intersection: pair,
  namedIntersection: pair,
  strictIntersection: pair,
  andEnumRecord: pair,
  nestedIntersection: (inner) => object({ in: pair(inner) }),
  union: (inner, { oneIn }) => (oneIn(2) ? object({ a: inner() }) : object({ b: one })),
  tagged,
  conditional: tagged,
  taggedAnd: (inner, random) => {
    const branch = tagged(inner, random)
    return each((stage) => ({ ...branch[stage], c: 1 }))
  },
  recursive: (inner) => object({ a: inner(), more: list(object({ a: inner() })) }),
}
