/** Bounds on the structure of what a request holds. `binding` sets them. */
export interface Limits {
  /** How deep objects and lists may nest. Default: 64. */
  depth: number
  /** How many objects and lists a body may hold, for each MB of the route's `bodyLimit`. Default: 150,000. */
  objects: number
  /** How many keys a query or form may have. Default: 1,000. */
  keys: number
  /** The greatest list index in a key such as `a[7]`. Default: 1,000. */
  index: number
  /** How many parts a multipart body may have. Default: 1,000. */
  parts: number
  /** How many of those may be files. Default: 100. */
  files: number
  /** How many bytes a part's `Content-Disposition` or `Content-Type` may have. Default: 65,536. */
  partHeader: number
  /** How many values and characters the aliases of a YAML body may add to it. Default: 100,000. */
  aliases: number
  /** How many digits an integer may have. Default: 100. */
  digits: number
  /** How many faults a value may have before a Standard Schema is spared the work of wording them all. Default: 10,000. */
  mismatches: number
  /** How many errors a problem document lists. Default: 20. */
  errors: number
}

export const DEFAULT_LIMITS: Limits = {
  depth: 64,
  objects: 150_000,
  keys: 1000,
  index: 1000,
  parts: 1000,
  files: 100,
  partHeader: 65_536,
  aliases: 100_000,
  digits: 100,
  mismatches: 10_000,
  errors: 20,
}

/** `limits.objects` for one route. A `bodyLimit` under 64 kB counts as 64 kB, since so little can do no harm. */
export function maxObjectsFor({ objects }: Limits, bodyLimit: number): number {
  return Math.ceil((objects * Math.max(bodyLimit, 2 ** 16)) / 2 ** 20)
}

/** What a binary value counts for under `limits.objects`: it is a view and its buffer. */
export const BYTES_WEIGHT = 2
