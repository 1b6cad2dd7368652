/** The escapes of one UTF-8 character. */
export const ESCAPED_CHARACTER =
  /%[0-7][\da-f]|%[cd][\da-f]%[\da-f]{2}|%e[\da-f](?:%[\da-f]{2}){2}|%f[\da-f](?:%[\da-f]{2}){3}/gi

/** As the router reads it: `%25` and the escapes of delimiters, such as `%2F`, stay. */
export function decodeCharacter(escapes: string): string {
  try {
    return escapes === '%25' ? escapes : decodeURI(escapes.toUpperCase())
  } catch {
    return escapes
  }
}

export interface Decoded {
  text: string
  /** The place in the raw text of a place in the decoded one. */
  rawIndex: (index: number) => number
}

/** Patterns see decoded text, so that no spelling slips past a rule. Captures are cut from the raw text. */
export function decodeForMatching(raw: string): Decoded {
  if (!raw.includes('%')) return { text: raw, rawIndex: (index) => index }
  const indexes: number[] = []
  let copied = 0
  const text = raw.replace(ESCAPED_CHARACTER, (escapes: string, start: number) => {
    while (copied < start) indexes.push(copied++)
    const character = decodeCharacter(escapes)
    for (let unit = 0; unit < character.length; unit++) indexes.push(start + unit)
    copied += escapes.length
    return character
  })
  while (copied <= raw.length) indexes.push(copied++)
  return { text, rawIndex: (index) => indexes[index]! }
}

export function isDecodable(path: string): boolean {
  try {
    decodeURI(path)
    return true
  } catch {
    return false
  }
}
