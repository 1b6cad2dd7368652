import { decoded, splitUrl } from '../http/url.js'
import { fitsText, fixedTextsOf, type FixedText } from './template.js'

interface Entry<Value> {
  /** In lower case, without empty segments. */
  texts: FixedText[]
  /** The bounds on the number of segments. A last `*` or `:name?` may be absent. */
  least: number
  most: number
  value: Value
}

/** Finds the paths that a URL is near: it has their fixed text in any letter case, whatever their parameters take. */
export class PathIndex<Value> {
  /** By the first segment, or under `undefined` where that has a parameter. */
  readonly #entries = new Map<string | undefined, Entry<Value>[]>()

  constructor(entries: Iterable<readonly [path: string, value: Value]>) {
    for (const [path, value] of entries) {
      const texts = fixedTextsOf(path.toLowerCase()).filter(
        ([start, end]) => start !== '' || end !== undefined,
      )
      const least = texts.length - Number(/(?:^|\/)\*$|\?\/?$/.test(path))
      const [start = '', end] = texts[0] ?? []
      const key = end === undefined ? start : undefined
      const list = this.#entries.get(key) ?? []
      list.push({ texts, least, most: path.endsWith('*') ? Infinity : texts.length, value })
      this.#entries.set(key, list)
    }
  }

  find(url: string): Value[] {
    const sent = splitUrl(url)[0].split('/').filter(Boolean)
    const parts = sent.map((part) => (decoded(part) ?? part).toLowerCase())
    return [...(this.#entries.get(parts[0] ?? '') ?? []), ...(this.#entries.get(undefined) ?? [])]
      .filter(({ least, most }) => parts.length >= least && parts.length <= most)
      .filter(({ texts }) => texts.every((text, at) => at >= parts.length || fitsText(text, parts[at]!)))
      .map(({ value }) => value)
  }
}
