/** The escapes of one UTF-8 character. */
export const ESCAPED_CHARACTER =
  /%[0-7][\da-f]|%[cd][\da-f]%[\da-f]{2}|%e[\da-f](?:%[\da-f]{2}){2}|%f[\da-f](?:%[\da-f]{2}){3}/gi

/** Decodes one character as the router does, which leaves `%25` and delimiters such as `%2F` encoded. */
export function decodeCharacter(escapes: string): string {
  try {
    return escapes === '%25' ? escapes : decodeURI(escapes.toUpperCase())
  } catch {
    return escapes
  }
}

export interface DecodedUrl {
  text: string
  /** Maps an index in the decoded text to the index in the raw text. */
  rawIndex: (index: number) => number
}

/** Patterns see decoded text, so that no escape gets a URL past a rule. Captures are taken from the raw text. */
export function decodeForMatching(raw: string): DecodedUrl {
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
