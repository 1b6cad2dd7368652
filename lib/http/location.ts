/** Percent-encodes what a `Location` header cannot hold, and leaves existing escapes as they are. */
export function encodeLocation(url: string): string {
  return url.replace(/%(?![\da-f]{2})|[^\x21-\x7e]+|["<>\\^`{|}]/gi, (text) =>
    Buffer.from(text).toString('hex').toUpperCase().replace(/../g, '%$&'),
  )
}

/** A path as a `Location` that stays on this site: browsers read `//host` and `/\host` as another one. */
export function localLocation(path: string): string {
  return encodeLocation(path).replace(/^\/*/, '/')
}
