import type { RE2Set } from 're2js'
import packages from '../../lib/core/packages.cjs'
import { subjectTextOf, type RequestUrl } from './apply.js'
import { decodeForMatching } from './percent-decoding.js'
import { SUBJECTS, type RewriteRule } from './rule.js'

/** Tests all the patterns that have one subject in a single pass, so that the number of rules costs a request nothing. */
export class RuleSet {
  readonly #groups: { rules: RewriteRule[]; patterns: RE2Set }[] = []

  constructor(all: readonly RewriteRule[]) {
    for (const subject of SUBJECTS) {
      const rules = all.filter((rule) => rule.subject === subject)
      if (rules.length === 0) continue
      const { RE2Set } = packages.re2()
      const anchor = subject === 'path' ? RE2Set.ANCHOR_BOTH : RE2Set.UNANCHORED
      const patterns = new RE2Set(anchor, rules[0]!.pattern.flags())
      for (const { pattern } of rules) patterns.add(pattern.pattern())
      patterns.compile()
      this.#groups.push({ rules, patterns })
    }
  }

  /** The rules whose pattern matches, in order. */
  matching(url: RequestUrl): RewriteRule[] {
    const found: RewriteRule[] = []
    for (const { rules, patterns } of this.#groups) {
      const raw = subjectTextOf(url, rules[0]!.subject)
      if (raw === undefined) continue
      for (const index of patterns.match(decodeForMatching(raw).text)) found.push(rules[index]!)
    }
    return found.length < 2 ? found : found.sort((a, b) => a.order - b.order)
  }
}
