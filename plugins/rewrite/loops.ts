import { ruleApplier } from './apply.js'
import { INTERNAL, type RewriteRule } from './rule.js'

/** Stops the start if a redirect's target, taken as written, leads through the rules back to that redirect. */
export function refuseLoops(rules: readonly RewriteRule[]): void {
  const successors = new Map<RewriteRule, RewriteRule | undefined>()
  const successorOf = (rule: RewriteRule): RewriteRule | undefined => {
    if (!successors.has(rule)) successors.set(rule, rule.code === INTERNAL ? undefined : follow(rule, rules))
    return successors.get(rule)
  }
  for (const rule of rules) {
    const chain = new Set([rule])
    let next = successorOf(rule)
    for (; next !== undefined && !chain.has(next); next = successorOf(next)) chain.add(next)
    if (next !== rule) continue
    const others = [...chain].slice(1).map(({ text }) => `'${text}'`)
    rule.refuse(
      others.length === 0
        ? "the pattern matches its own target, which makes a loop. Narrow it, or put a rule such as '0 /target /target' first"
        : `it makes a loop with ${others.join(' and ')}`,
    )
  }
}

function follow(rule: RewriteRule, rules: readonly RewriteRule[]): RewriteRule | undefined {
  const { subject, targetText, pattern } = rule
  if (subject !== 'path') return pattern.test(targetText) ? rule : undefined
  if (!/^\/(?!\/)/.test(targetText)) return undefined
  const path = targetText.replace(/[?#].*/, '')
  const apply = ruleApplier({ origin: undefined, base: '', path, search: '' })
  const next = rules.find((other) => apply(other) !== undefined)
  // A rule that only adds a query leaves its own result as it is.
  return next === rule && path !== targetText && apply(rule)?.startsWith(`${path}?`) ? undefined : next
}
