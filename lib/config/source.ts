// What the formats of a configuration share.
import type { Data, KeyPath } from './data-file.js'

/** A message about a key, which stops the start. It never holds the value, which may be a secret. */
export interface ConfigFault {
  path: KeyPath
  message: string
}

export interface ConfigFile extends Data {
  /** Is shown each value that no variable overrides. For one that can be read in two ways, it says what to write. */
  ambiguityOf?: (value: unknown, path: KeyPath) => string | undefined
  faults?: readonly ConfigFault[]
}

/** A value in a source that has only text. */
export class Text {
  constructor(
    readonly text: string,
    /** What to write in its place, if it can be read in two ways. */
    readonly ambiguity?: string,
    /** What it is as a list, if it was written as `"a", "b"`. */
    readonly items?: readonly string[],
  ) {}
}

/** `${NAME}`, `$NAME`, `$(command)` and `%NAME%`. The `$` signs inside a password hash start none of them. */
const PLACEHOLDER =
  /\$\{[{ ]*[A-Za-z_][^}]{0,200}\}|(?<![\w$])\$[A-Z_][A-Z\d_]+\b|\$\([^)]{1,200}\)|^%[A-Z_][A-Z\d_]{2,}%/g

export const SINGLE_QUOTES = "put the value in single quotes: '...'"

/**
 * The refusal of a value that a shell, or another reader of its file, would expand. `expandable` is the file's text
 * without what it marks as literal, and `keep` says how to mark a value so.
 */
export function unexpanded(value: unknown, expandable: string, keep = SINGLE_QUOTES): string | undefined {
  if (typeof value !== 'string' || !value.match(PLACEHOLDER)?.some((each) => expandable.includes(each)))
    return undefined
  return `Variables are not expanded in a file. Write the value out, or set it in the environment. To keep this text, ${keep}`
}
