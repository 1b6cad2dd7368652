// For each schema of `apps/shapes.ts`: a body that fits, and bodies with one fault deep inside.
import type { ShapeName } from './apps/shapes.js'

const times = <Item>(length: number, make: (index: number) => Item): Item[] =>
  Array.from({ length }, (_, index) => make(index))

/** The list, with some fields of its last item changed. */
const spoil = (items: object[], fields: object): object[] => items.with(-1, { ...items.at(-1), ...fields })

const lines = times(100, (index) => ({
  sku: `SKU-${1000 + index * 37}`,
  quantity: 1 + (index % 5),
  price: (499 + index * 125) / 100,
  note: index % 4 === 0 ? 'Wrap it as a gift' : null,
  tags: ['stock', 'fragile', 'sale'].slice(0, 1 + (index % 3)),
}))
const order = { id: '7c9e6679-7425-40de-944b-e07fc1f90ae7', email: 'ann@example.com', lines }

const address = (index: number) => ({
  street: `${index + 1} Station Road`,
  city: 'Springfield',
  zip: String(10_000 + index),
  position: { lat: 48.1372 + index, lng: 11.5756 },
})
const departments = times(5, (department) => ({
  name: `Department ${department}`,
  office: address(department),
  staff: times(8, (index) => ({
    id: department * 8 + index,
    name: { given: 'Ann', family: `Smith ${index}` },
    ...(index % 2 === 0 && { home: address(index) }),
    settings: { alerts: { mail: true, push: index % 3 === 0 } },
  })),
}))

const events = times(25, (index) => [
  { type: 'view', page: `/movies/${index}`, seconds: index },
  { type: 'click', target: 'button.buy', x: index * 7, y: 300 },
  { type: 'search', words: ['film', 'noir'] },
  { type: 'purchase', sku: `SKU-${index}`, price: 9.99 },
]).flat()

const hour = (count: number): string => new Date(Date.UTC(2030, 0, 1, count)).toISOString()
const bookings = times(50, (index) => ({ room: index, from: hour(index * 7), until: hour(index * 7 + 2) }))

const VOICES = [
  ['Zoë Müller', 'Ein schöner Film, „größer“ als erwartet. '],
  ['山田太郎', '何度見ても新しい発見がある映画です。'],
  ['Ольга', 'Прекрасный фильм, смотрела дважды. '],
  ['ليلى', 'فيلم رائع يستحق المشاهدة. '],
  ['Sam 🎬', 'Loved it 😍🍿 "a classic"\n'],
] as const
const comments = times(50, (id) => {
  const [author, sentence] = VOICES[id % VOICES.length]!
  return { id, author, text: sentence.repeat(4) }
})

const products = times(100, (id) => ({
  _id: `row-${id}`,
  id,
  title: `Product ${id}`,
  selected: id % 2 === 0,
  price: id + 0.5,
  links: { self: `/products/${id}` },
}))

const contacts = times(100, (index) => ({
  id: index,
  name: `Contact ${index}`,
  ...(index % 2 === 0 && { company: 'Example Ltd' }),
  ...(index % 3 === 0 && { phone: `555-01${index}` }),
  ...(index % 5 === 0 && { age: 20 + (index % 50) }),
  ...(index % 7 === 0 && { starred: true }),
}))

const accounts = times(100, (index) => ({
  id: `123e4567-e89b-42d3-a456-${426_614_174_000 + index}`,
  email: `user${index}@example.com`,
  confirmed: index % 4 === 0 ? null : new Date(Date.UTC(2026, 0, index)).toISOString(),
}))

export const DOCUMENTS: Record<ShapeName, { good: object; bad: object[] }> = {
  order: {
    good: order,
    bad: [
      { ...order, id: 'seven' },
      { ...order, email: 'ann' },
      { ...order, lines: spoil(lines, { quantity: 0 }) },
      { ...order, lines: spoil(lines, { note: {} }) },
    ],
  },
  nested: {
    good: { name: 'Acme', departments },
    bad: [{ name: 'Acme', departments: spoil(departments, { office: { ...address(0), zip: 'none' } }) }],
  },
  unions: {
    good: { events },
    bad: [{ events: spoil(events, { type: 'refund' }) }, { events: spoil(events, { price: -1 }) }],
  },
  dates: { good: { bookings }, bad: [{ bookings: spoil(bookings, { until: '2030-02-30T00:00:00Z' }) }] },
  unicode: { good: { comments }, bad: [{ comments: spoil(comments, { author: '山'.repeat(201) }) }] },
  'unknown-keys': { good: { products }, bad: [{ products: spoil(products, { id: -1 }) }] },
  optional: { good: { contacts }, bad: [{ contacts: spoil(contacts, { age: -1 }) }] },
  'string-formats': { good: { accounts }, bad: [{ accounts: spoil(accounts, { email: 'nobody' }) }] },
}
