// Parameter types and subdomains are router constraints. A route whose type refuses the text is then
// never entered: no hook of it runs, and the router goes on to its other candidates.
import type { FastifyInstance } from 'fastify'
import { RequestStore } from '../../lib/compat/router.js'
import { perApp } from '../../lib/compat/scopes.js'
import { domainsOf } from '../../lib/contracts/groups.js'
import { PATH, routeTableOf, SUBDOMAIN } from '../../lib/contracts/route-table.js'
import { matchSubdomain } from '../../lib/http/domains.js'
import { pathReader } from '../../lib/http/url.js'
import { MATCH, MISS, type Matcher } from './matcher.js'

/** A route's path template. Several may share a leaf of the router, as `/{id:int}` and `/{name}` do. */
export interface Template {
  matcher: Matcher
  /** The route's other constraints, as JSON. Only templates with the same key compete for a request. */
  constraintKey: string
  /** Whether a route with `:name` shares the leaf, and takes what the templates refuse. */
  hasFallback: (method: string) => boolean
}

/** A template at its leaf, with its bit among the leaf's routes. */
type Candidate = Template & { mask: number }

/** What the path constraint is tested on: a raw request, or a look-up. */
interface PathSubject {
  method: string
  url: string
}

/** The templates by their value of the path constraint. The first call adds that constraint to the router. */
export const templatesOf = perApp((app) => {
  const templates = new Map<string, Template>()
  const readPath = pathReader(app)
  routeTableOf(app).addConstraint({
    name: PATH,
    storage: () => new Leaf(app, templates, readPath),
    // The request and not its URL, which `rewrite` may still change while other constraints are derived.
    deriveConstraint: (request) => request,
  })
  return templates
})

/**
 * Keeps a request to this subdomain from the routes of all others, and from those of the root domain. The constraint
 * is added with the first subdomain, since it then costs every request of the app.
 */
export function declareSubdomain(app: FastifyInstance, subdomain: string): void {
  const domains = domainsOf(app)
  if (domains.subdomains.size === 0) {
    routeTableOf(app).addConstraint({
      name: SUBDOMAIN,
      storage: () => new Map<string, number>(),
      deriveConstraint: ({ headers }) => matchSubdomain(headers, domains),
      mustMatchWhenDerived: true,
    })
  }
  domains.subdomains.add(subdomain)
}

/** A request target whose path has no empty segment, under any setting of the router. */
const FULL_SEGMENTS = /^(?:\/[^/?#;]+)+(?:\?|$)/

/** The templates at one leaf of the router. Most leaves have one, and a request that fits it needs nothing else. */
class Leaf extends RequestStore<PathSubject> {
  #only: Matcher | undefined
  #onlyMask = 0
  #takesAnyText = false
  #candidates: Candidate[] = []

  constructor(
    app: FastifyInstance,
    private readonly templates: ReadonlyMap<string, Template>,
    private readonly readPath: (url: string) => string,
  ) {
    super(app)
  }

  protected update(masks: ReadonlyMap<string, number>): void {
    const rank = ({ matcher }: Candidate): string => matcher.rank
    this.#candidates = [...masks]
      .map(([key, mask]) => ({ mask, ...this.templates.get(key)! }))
      .sort((a, b) => Number(rank(a) > rank(b)) - Number(rank(a) < rank(b)))
    const { matcher, mask } = this.#candidates[0]!
    this.#only = masks.size === 1 ? matcher : undefined
    this.#onlyMask = mask
    this.#takesAnyText = this.#only?.takesAnyText ?? false
  }

  protected choose({ url, method }: PathSubject): number {
    if (this.#takesAnyText && FULL_SEGMENTS.test(url)) return this.#onlyMask
    const path = this.readPath(url)
    const fitsOnly = this.#only !== undefined && statusFor(this.#only, path) === MATCH
    return fitsOnly ? this.#onlyMask : choose(this.#candidates, path, method)
  }
}

/** For each constraint key: the first template that matches, or else the first that answers with an `else` status. */
function choose(candidates: readonly Candidate[], path: string, method: string): number {
  const chosen = new Map<string, { mask: number; status: number }>()
  for (const { matcher, constraintKey, hasFallback, mask } of candidates) {
    const earlier = chosen.get(constraintKey)
    if (earlier?.status === MATCH) continue
    const status = statusFor(matcher, path)
    if (status === MATCH || (earlier === undefined && status !== MISS && !hasFallback(method)))
      chosen.set(constraintKey, { mask, status })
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
