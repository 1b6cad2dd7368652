import type { RawRequestDefaultExpression as RawRequest } from 'fastify'
import { encodeLocation } from '../../lib/http/url.js'
import { ruleApplier, type RequestUrl } from './apply.js'
import type { UrlReader } from './url-reader.js'
import { INTERNAL, type RewriteRule } from './rule.js'
import { compilePrefilters, prefixFilter, type Prefilter } from './regex-prefilter.js'

export interface Match {
  rule: RewriteRule
  /** The rule's target, or `undefined` if the request is at that URL already. */
  url: string | undefined
  debug: boolean
}

/** URLs that must skip the prefilters, which compare raw text: the absolute form, and a path with an escape. */
const UNUSUAL: Prefilter = { source: '[^/]|[^?%]*%', isPrefix: true }
/** The same for rules on the full URL: an escape, or a `#` or `;`, which may start the query. */
const UNUSUAL_IN_URL: Prefilter = { source: '[%#;]', isPrefix: false }
const DOUBLED_SLASH: Prefilter = { source: '//', isPrefix: false }

/** The rules of one scope. Their joined prefilters reject most requests with one native RegExp test. */
export class RuleList {
  /** Whether a match can depend on the request's origin. */
  readonly hasUrlRules: boolean
  readonly #paths: RegExp
  readonly #urls: RegExp

  constructor(
    private readonly rules: readonly RewriteRule[],
    private readonly reader: UrlReader,
    private readonly debug: boolean,
  ) {
    const { fixedPrefix, router } = reader
    const paths = rules.filter(({ subject }) => subject === 'path').map(({ prefilter }) => prefilter)
    const urls = rules.filter(({ subject }) => subject !== 'path').map(({ prefilter }) => prefilter)
    // Below a prefix, the path that rules see is not at the start, and a bare prefix is read as '/'.
    const inScope = fixedPrefix === '' ? paths : [prefixFilter(fixedPrefix ?? '')]
    this.#paths = compilePrefilters(
      [UNUSUAL, ...inScope, ...(router.ignoreDuplicateSlashes ? [DOUBLED_SLASH] : [])],
      !router.caseSensitive,
    )
    this.#urls = compilePrefilters([UNUSUAL_IN_URL, ...urls], true)
    this.hasUrlRules = urls.length > 0
  }

  /** False for most URLs that no rule matches, and never for one that a rule does. */
  mayMatch(raw: RawRequest, url: string, origin: string | undefined): boolean {
    if (this.#paths.test(url)) return true
    return origin !== undefined && this.#urls.test(origin + this.reader.stripped(raw) + url)
  }

  /** The first matching rule among those whose order is less than `before`. */
  match(raw: RawRequest, url: string, origin: string | undefined, before: number): Match | undefined {
    const address = this.reader.read(raw, url, origin)
    if (address === undefined) return undefined
    const apply = ruleApplier(address)
    for (const rule of this.rules) {
      if (rule.order >= before) break
      const result = apply(rule)
      if (result === undefined) continue
      const local = localPart(result, address)
      if (local === encodeLocation(address.base + address.path + address.search)) {
        return { rule, url: undefined, debug: this.debug }
      }
      const target = rule.code === INTERNAL ? belowMount(local, this.reader.stripped(raw)) : result
      if (target !== undefined) return { rule, url: target, debug: this.debug }
    }
    return undefined
  }
}

/** The path and query of a URL, if it is on the request's origin. */
function localPart(url: string, { origin }: RequestUrl): string | undefined {
  if (/^\/(?!\/)/.test(url)) return url
  const own = url.startsWith('//') ? origin?.replace(/^\w+:/, '') : origin
  return own !== undefined && url.startsWith(`${own}/`) ? url.slice(own.length) : undefined
}

/** An app can serve only what lies under its mount and its `basePath`. */
function belowMount(path: string | undefined, stripped: string): string | undefined {
  const mount = encodeLocation(stripped)
  return path?.startsWith(`${mount}/`) ? path.slice(mount.length) : undefined
}
