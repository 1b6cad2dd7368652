import type { FastifyBaseLogger } from 'fastify'

/** A request that asks for a key. */
export interface Applicant {
  /** A hash of the route, the caller and the key. */
  id: string
  /** A number that stands for the caller. */
  caller: number
  fingerprint: string
  /** Milliseconds for which the answer is to be kept. */
  ttl: number
  log: FastifyBaseLogger
}

/** What is kept under a key. */
export interface KeyRecord {
  fingerprint: string
  /** A `StoredAnswer` as JSON, or `''` while the request runs. */
  answer: string
}

/** Keeps an answer under a key that was taken, or with none frees the key. It never rejects. */
export type Settle = (answer: string | undefined) => Promise<void> | void

export interface KeyStore {
  /** Takes the key, or gives the record of the request that has it. A store that is full or out of reach gives a 503. */
  take(applicant: Applicant): Settle | KeyRecord | Promise<Settle | KeyRecord>
  /** Whether there is room for an answer. */
  fits(answer: string): boolean
  close?(): Promise<void>
}

/** When a request that never answers loses its key, by `performance.now()`: after an hour, or its `ttl` if that is longer. */
export function deadlineOf({ ttl }: Applicant): number {
  return performance.now() + Math.max(ttl, 3_600_000)
}
