import { is, rule, type Rules, type Size } from '../../lib/core/options.js'
import { canEncode, type Encoding } from '../../lib/http/encodings.js'

export interface RouteCompressOptions {
  /** The encodings on offer, the preferred first. zstd is left out where Node lacks it. Default: `['zstd', 'br', 'gzip', 'deflate']`. */
  encodings?: readonly Encoding[]
  /** Smaller bodies go as they are. Default: `'1kb'`. */
  minSize?: Size
  /** From 1, the fastest, to 9; or by encoding, where br goes up to 11 and zstd to 19. Default: 3 for zstd, 4 for br, else 6. */
  level?: number | Readonly<Partial<Record<Encoding, number>>>
  /** The content types to compress. Default: text, JSON, XML, YAML, SVG, WebAssembly and plain fonts. */
  types?: RegExp
}

export interface CompressOptions extends RouteCompressOptions {
  /** With `false`, only routes that ask for it are compressed. Default: true. */
  global?: boolean
}

export const defaults = {
  encodings: ['zstd', 'br', 'gzip', 'deflate'] as readonly Encoding[],
  minSize: '1kb' as Size,
}

export const defaultLevels: Readonly<Record<Encoding, number>> = { zstd: 3, br: 4, gzip: 6, deflate: 6 }

/** Above 19, zstd needs more memory than a browser gives it. */
const MAX_LEVELS: Readonly<Record<string, number>> = { zstd: 19, br: 11, gzip: 9, deflate: 9 }

const encodings = is.listOf(is.oneOf(...defaults.encodings))

const levels = rule(
  'an object with zstd from 1 to 19, br from 1 to 11, and gzip and deflate from 1 to 9',
  (value) =>
    is.object.test(value) &&
    Object.entries(value as object).every(
      ([name, level]) => Object.hasOwn(defaultLevels, name) && is.integer(1, MAX_LEVELS[name]).test(level),
    ),
)

export const routeRules: Rules<RouteCompressOptions> = {
  encodings: rule(
    `${encodings.expected}, with one that this version of Node has`,
    (value) => encodings.test(value) && (value as Encoding[]).some(canEncode),
  ),
  minSize: is.size,
  level: is.either(is.integer(1, 9), levels),
  types: is.regexp,
}

export const rules: Rules<CompressOptions> = { ...routeRules, global: is.boolean }
