/** TypeBox compiles patterns without the `u` flag, under which `\p{L}` or `\u{1F600}` would match other text. */
export function needsUnicode(pattern: string): boolean {
  return /\\[pPu]\{/.test(pattern)
}

/** The pattern of a record's keys. TypeBox writes "any key" as `^(.*)$`, which a key with a line break would miss. */
export function keyPattern(pattern: string): RegExp {
  try {
    return new RegExp(pattern, needsUnicode(pattern) ? 'su' : 's')
  } catch {
    // The flag forbids escapes such as `\_`, which are good without it.
    return new RegExp(pattern, 's')
  }
}
