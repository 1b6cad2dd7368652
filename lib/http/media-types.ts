/** A `Content-Type` without its parameters, in lower case. */
export function bareMediaType(header: string): string {
  return header.split(';', 1)[0]!.trim().toLowerCase()
}

/** Both are bare. The pattern may end in `/*`. */
export function matchesMediaType(pattern: string, type: string): boolean {
  return (
    pattern === type || pattern === '*/*' || (pattern.endsWith('/*') && type.startsWith(pattern.slice(0, -1)))
  )
}
