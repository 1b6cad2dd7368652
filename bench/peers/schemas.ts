// The schemas of `apps/`, in Zod.
import { z } from 'zod'

export const Order = z.object({
  id: z.uuid(),
  email: z.email(),
  currency: z.string().length(3).default('EUR'),
  lines: z
    .array(
      z.object({
        sku: z.string().min(1).max(200),
        quantity: z.int().min(1),
        price: z.number().min(0),
        note: z.string().nullable(),
        tags: z.array(z.string()),
      }),
    )
    .max(1000),
})

export const Movie = z.object({
  name: z.string().min(1).max(200),
  year: z.int().min(1888),
  genre: z.string(),
  tags: z.array(z.string()).max(10),
})

const count = z.coerce.number().int().min(1)

export const Search = z.object({
  q: z.string().min(1).max(100),
  genre: z.string().optional(),
  page: count.default(1),
  limit: count.max(50).default(5),
})

export const InvoiceSearch = z.object({
  status: z.string().max(20).optional(),
  limit: count.max(500).default(20),
})

export const InvoiceList = z.array(
  z.object({
    id: z.int(),
    number: z.string(),
    status: z.string(),
    total: z.number(),
    issued: z.date(),
    due: z.date(),
    customer: z.object({ id: z.int(), name: z.string(), email: z.string() }),
    lines: z.array(z.object({ sku: z.string(), quantity: z.int(), price: z.number() })),
  }),
)
