export type Path = readonly string[]

/** A message about a key, which stops the start. It never holds the value, which may be a secret. */
export interface Fault {
  path: Path
  message: string
  /** `file:line`, where the path does not tell it. */
  place?: string
}

export const isWithin = (path: Path, outer: Path): boolean => outer.every((key, index) => key === path[index])

export const isSame = (a: Path, b: Path): boolean => a.length === b.length && isWithin(a, b)

/** `${NAME}`, `$NAME`, `$(command)` and `%NAME%`. The `$` signs inside a password hash start none of them. */
const PLACEHOLDER =
  /\$\{[{ ]*[A-Za-z_][^}]{0,200}\}|(?<![\w$])\$[A-Z_][A-Z\d_]+\b|\$\([^)]{1,200}\)|^%[A-Z_][A-Z\d_]{2,}%/g

/** The parts of a text that a shell, or another reader of its file, would replace. */
export function placeholdersIn(text: string): string[] {
  return text.match(PLACEHOLDER) ?? []
}

export const SINGLE_QUOTES = "put the value in single quotes: '...'"

/** `keep` says how the file's format marks a value as literal. */
export function unexpanded(path: Path, keep = SINGLE_QUOTES): Fault {
  const message = `Variables are not expanded in a file. Write the value out, or set it in the environment. To keep this text, ${keep}`
  return { path, message }
}
