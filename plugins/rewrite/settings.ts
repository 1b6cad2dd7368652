import { readData } from '../../lib/config/data-file.js'
import { IrisError } from '../../lib/core/errors.js'
import { isRecord } from '../../lib/core/helpers.js'
import { withDefaults, type FilePath } from '../../lib/core/options.js'
import { Scalar } from '../../lib/schemas/values.js'
import { rules, type RewriteOptions } from './options.js'

/** A rule as it was written, and where. */
export interface RuleSource {
  text: unknown
  place: () => string
}

export interface Settings {
  lines: RuleSource[]
  primarySubdomain: string | undefined
  debug: boolean
}

const FILE_KEYS = ['redirectMatch', 'primarySubdomain', 'debug'] as const

export function settingsOf({ file, redirectMatch = [], ...options }: RewriteOptions): Settings {
  const { lines = [], ...stored } = file === undefined ? {} : readFile(file)
  const { primarySubdomain, debug } = withDefaults(stored, options) as RewriteOptions
  return {
    lines: [...redirectMatch.map((text, index) => ({ text, place: () => `rule ${index + 1}` })), ...lines],
    primarySubdomain: primarySubdomain?.toLowerCase().replace(/\.$/, '') || undefined,
    debug: debug === true,
  }
}

/** Keys may have any letter case: Iris's YAML files spell them `RedirectMatch`, and its JSON files `redirectMatch`. */
function readFile(file: FilePath): Partial<Settings> {
  const { value, placeOf } = readData(file)
  const refuse = (place: string, cause: string): never => {
    throw new IrisError('IRIS_REWRITE_FILE', `rewrite: ${place}: ${cause}.`)
  }
  if (!isRecord(value) || value instanceof Scalar)
    return refuse(placeOf(), "the rules must be a list under the key 'RedirectMatch'")

  const stored: Record<string, unknown> = {}
  const seen = new Set<string>()
  for (const [key, given] of Object.entries(value)) {
    const name =
      FILE_KEYS.find((known) => known.toLowerCase() === key.toLowerCase()) ??
      refuse(placeOf(key), `unknown key '${key}'. The keys are: ${FILE_KEYS.join(', ')}`)
    if (seen.has(name)) refuse(placeOf(key), `'${key}' is given twice`)
    seen.add(name)
    const item =
      given instanceof Scalar ? (rules[name].test(given.value) ? given.value : spelled(given)) : given
    if (item === null) continue
    if (name === 'redirectMatch' && Array.isArray(item)) {
      stored.lines = item.map((text, index): RuleSource => ({
        text,
        place: () => `${placeOf(key, index)}: rule ${index + 1}`,
      }))
    } else if (rules[name].test(item)) stored[name] = item
    else refuse(placeOf(key), `'${key}' must be ${rules[name].expected}`)
  }
  return stored
}

/** `007` is a subdomain as it was written. `false` is more likely meant to turn the redirect off, so it is refused. */
const spelled = ({ text, value }: Scalar): unknown => (typeof value === 'boolean' ? value : text)
