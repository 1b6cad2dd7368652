// The data and schemas of the rows that resemble a real service.
import { Type, type TSchema } from '@sinclair/typebox'
import { API_KEY } from './domain.js'

const invoiceNumbered = (id: number) => ({
  id,
  number: `2027-${String(id).padStart(5, '0')}`,
  status: 'open' as const,
  total: id * 12.5,
  issued: new Date(Date.UTC(2027, 0, 1, id)),
  due: new Date(Date.UTC(2027, 1, 1, id)),
  customer: { id: 7, name: 'Ann Lee', email: 'ann@example.com', passwordHash: 'never sent' },
  lines: [1, 2].map((line) => ({ sku: `sku-${id}-${line}`, quantity: line, price: 6.25 })),
  internalNote: 'never sent',
})

const INVOICES = Array.from({ length: 500 }, (_, index) => invoiceNumbered(index + 1))

/** Each framework spells a date its own way. */
export const invoiceList = (date: TSchema): TSchema =>
  Type.Array(
    Type.Object({
      id: Type.Integer(),
      number: Type.String(),
      status: Type.String(),
      total: Type.Number(),
      issued: date,
      due: date,
      customer: Type.Object({ id: Type.Integer(), name: Type.String(), email: Type.String() }),
      lines: Type.Array(Type.Object({ sku: Type.String(), quantity: Type.Integer(), price: Type.Number() })),
    }),
  )

export const InvoiceSearch = Type.Object({
  status: Type.Optional(Type.String({ maxLength: 20 })),
  limit: Type.Integer({ minimum: 1, maximum: 500, default: 20 }),
})

export const userOf = (key: unknown): string | undefined => (key === API_KEY ? 'ann' : undefined)

export function findInvoices(user: string | undefined, customer: number, limit: number): Promise<object[]> {
  return Promise.resolve(user === undefined || customer !== 7 ? [] : INVOICES.slice(0, limit))
}

export const RESOURCES = 30

/** The schemas and the record of one of many resources. No two have the same keys. */
export function resourceNumbered(index: number): { In: TSchema; Out: TSchema; sent: object; stored: object } {
  const [title, count, owner] = [`title${index}`, `count${index}`, `owner${index}`]
  const In = Type.Object({
    [title]: Type.String({ minLength: 1, maxLength: 100 + index }),
    [count]: Type.Integer({ minimum: 0 }),
    [owner]: Type.Object({ name: Type.String(), active: Type.Boolean() }),
    tags: Type.Array(Type.String(), { maxItems: 10 }),
  })
  const sent = {
    [title]: 'A title',
    [count]: index,
    [owner]: { name: 'Ann', active: true },
    tags: ['a', 'b'],
  }
  const Out = Type.Object({ id: Type.Integer(), ...In.properties })
  return { In, Out, sent, stored: { id: 7, ...sent, internal: true } }
}
