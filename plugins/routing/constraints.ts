// Parameter types and subdomains are router constraints. A route whose type refuses the text is then
// never entered: no hook of it runs, and the router goes on to its other candidates.
import type { FastifyInstance } from 'fastify'
import { addExclusiveConstraint, addRequestConstraint, RequestStore } from '../../lib/compat/router.js'
import { perApp } from '../../lib/compat/scopes.js'
import { matchSubdomain, siteOf, subdomainsOf } from '../../lib/contracts/groups.js'
import { PATH, SUBDOMAIN, type PathSubject } from '../../lib/contracts/route-lookup.js'
import { pathReader } from '../../lib/http/url.js'
import { MATCH, MISS, type Matcher } from './matcher.js'

/** One of the templates that share a leaf of the router, as `/{id:int}` and `/{name}` do. */
export interface Variant {
  matcher: Matcher
  /** The route's other constraints, as JSON. Only variants with the same key compete for a request. */
  constraintKey: string
  /** Whether a route with `:name` shares the leaf, and takes what the templates refuse. */
  hasFallback: (method: string) => boolean
}

/** A variant at its leaf, with its value of the path constraint and its bit among the leaf's routes. */
interface Candidate {
  key: string
  variant: Variant
  mask: number
}

/** The variants by their value of the path constraint. The first call adds that constraint to the router. */
export const variantsOf = perApp((app) => {
  const variants = new Map<string, Variant>()
  const readPath = pathReader(app)
  addRequestConstraint(app, PATH, () => new Leaf(app, variants, readPath))
  return variants
})

/**
 * Keeps a request to this subdomain from the routes of all others, and from those of the root domain. The constraint
 * is added with the first subdomain, since it then costs every request of the app.
 */
export function declareSubdomain(app: FastifyInstance, subdomain: string): void {
  const [declared, site] = [subdomainsOf(app), siteOf(app)]
  if (declared.size === 0)
    addExclusiveConstraint(app, SUBDOMAIN, ({ headers }) => matchSubdomain(headers, declared, site))
  declared.add(subdomain)
}

/** A request target whose path has no empty segment, under any setting of the router. */
const FULL_SEGMENTS = /^(?:\/[^/?#;]+)+(?:\?|$)/

/** The variants at one leaf of the router. Most leaves have one, and a request that fits it needs nothing else. */
class Leaf extends RequestStore<PathSubject> {
  #only: Matcher | undefined
  #onlyMask = 0
  #takesAnyText = false
  #candidates: Candidate[] = []

  constructor(
    app: FastifyInstance,
    private readonly variants: ReadonlyMap<string, Variant>,
    private readonly readPath: (url: string) => string,
  ) {
    super(app)
  }

  protected update(masks: ReadonlyMap<string, number>): void {
    const rank = ({ variant }: Candidate): string => variant.matcher.rank
    this.#candidates = [...masks]
      .map(([key, mask]) => ({ key, mask, variant: this.variants.get(key)! }))
      .sort((a, b) => Number(rank(a) > rank(b)) - Number(rank(a) < rank(b)))
    const { variant, mask } = this.#candidates[0]!
    this.#only = masks.size === 1 ? variant.matcher : undefined
    this.#onlyMask = mask
    this.#takesAnyText = this.#only?.takesAnyText ?? false
  }

  protected choose(subject: PathSubject): number {
    const mask = this.#maskFor(subject)
    subject.onChoice?.(keysIn(this.#candidates, mask))
    return mask
  }

  #maskFor({ url, method }: PathSubject): number {
    if (this.#takesAnyText && FULL_SEGMENTS.test(url)) return this.#onlyMask
    const path = this.readPath(url)
    const fitsOnly = this.#only !== undefined && statusFor(this.#only, path) === MATCH
    return fitsOnly ? this.#onlyMask : choose(this.#candidates, path, method)
  }
}

function keysIn(candidates: readonly Candidate[], mask: number): string[] {
  return candidates.filter((each) => each.mask & mask).map(({ key }) => key)
}

/** For each constraint key: the first variant that matches, or else the first that answers with an `else` status. */
function choose(candidates: readonly Candidate[], path: string, method: string): number {
  const chosen = new Map<string, { mask: number; status: number }>()
  for (const { variant, mask } of candidates) {
    const earlier = chosen.get(variant.constraintKey)
    if (earlier?.status === MATCH) continue
    const status = statusFor(variant.matcher, path)
    if (status === MATCH || (earlier === undefined && status !== MISS && !variant.hasFallback(method)))
      chosen.set(variant.constraintKey, { mask, status })
  }
  let mask = 0
  for (const winner of chosen.values()) mask |= winner.mask
  return mask
}

function statusFor(matcher: Matcher, path: string): number {
  try {
    return matcher.test(path)
  } catch {
    // A user's macro threw, and nothing would catch it here. It throws again inside the route, as a 500.
    return MATCH
  }
}
