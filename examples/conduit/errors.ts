import { HttpError } from 'fastify-iris'
import type { ErrorShape } from 'fastify-iris/problems'
import { z } from 'zod'

export const Errors = z.object({ errors: z.record(z.string(), z.array(z.string())) }).meta({ id: 'Errors' })

/** `fail(404, 'article', 'not found')` answers `{ errors: { article: ['not found'] } }`. */
export function fail(status: number, subject: string, message: string): never {
  const headers = status === 401 ? { 'www-authenticate': 'Token' } : undefined
  throw new HttpError(status, message, { headers, problem: { subject } })
}

export const errorShape: ErrorShape<typeof Errors> = {
  schema: Errors,
  validationStatus: 422,
  body({ errors: faults, subject = 'body', detail, title }) {
    if (!faults) return { errors: { [String(subject)]: [detail ?? title] } }
    const errors: Record<string, string[]> = {}
    const add = (key: string, message: string): number => (errors[key] ??= []).push(message)
    for (const { pointer, message } of faults) {
      const field = pointer.split('/').findLast((key) => /\D/.test(key)) ?? 'body'
      add(field, message)
      // Clients of the specification's first version read only `errors.body`.
      if (field !== 'body') add('body', `${field} ${message}`)
    }
    return { errors }
  },
}
