import { applyRule } from './apply.js'
import { RuleSet } from './rule-set.js'
import { INTERNAL, type RewriteRule } from './rule.js'

/** Stops the start if a redirect's target, taken as written, leads through the rules back to that redirect. */
export function refuseLoops(rules: readonly RewriteRule[]): void {
  const set = new RuleSet(rules)
  const redirects = rules.filter(({ code }) => code !== INTERNAL)
  const successors = new Map(redirects.map((rule) => [rule, successorOf(rule, set)]))
  for (const rule of redirects) {
    const others = new Set<RewriteRule>()
    let next = successors.get(rule)
    for (; next !== undefined && next !== rule && !others.has(next); next = successors.get(next))
      others.add(next)
    if (next !== rule) continue
    rule.refuse(
      others.size === 0
        ? "the pattern matches its own target, which makes a loop. Narrow it, or put a rule such as '0 /target /target' first"
        : `it makes a loop with ${[...others].map(({ text }) => `'${text}'`).join(' and ')}`,
    )
  }
}

function successorOf(rule: RewriteRule, rules: RuleSet): RewriteRule | undefined {
  const { subject, target, pattern } = rule
  if (subject !== 'path') return pattern.test(target.text) ? rule : undefined
  if (!/^\/(?!\/)/.test(target.text)) return undefined
  const url = { origin: () => undefined, base: '', path: target.text.replace(/[?#].*/, ''), search: '' }
  const next = rules.matching(url).find((other) => applyRule(other, url) !== undefined)
  // A rule that only adds a query leaves its own result as it is.
  return next === rule && applyRule(rule, url)!.startsWith(`${url.path}?`) ? undefined : next
}
