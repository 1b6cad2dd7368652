import { decoded, endOfSegment } from '../http/url.js'
import { fitsText, fixedTextsOf, type FixedText } from './template.js'

/** The paths that start with the same segments. */
class Branch<Value> {
  /** Of the paths that end here, and of those that take whatever follows. */
  readonly here: Value[] = []
  readonly below: Value[] = []
  readonly #fixed = new Map<string, Branch<Value>>()
  readonly #open: [FixedText, Branch<Value>][] = []

  child(text: FixedText): Branch<Value> {
    const [start, end] = text
    const known =
      end === undefined
        ? this.#fixed.get(start)
        : this.#open.find(([other]) => other[0] === start && other[1] === end)?.[1]
    if (known !== undefined) return known
    const branch = new Branch<Value>()
    if (end === undefined) this.#fixed.set(start, branch)
    else this.#open.push([text, branch])
    return branch
  }

  collect(path: string, start: number, found: Value[]): Value[] {
    while (path[start] === '/') start++
    for (const value of this.below) found.push(value)
    if (start === path.length) {
      for (const value of this.here) found.push(value)
      return found
    }
    const end = endOfSegment(path, start)
    const sent = path.slice(start, end)
    const part = (decoded(sent) ?? sent).toLowerCase()
    this.#fixed.get(part)?.collect(path, end, found)
    for (const [text, branch] of this.#open) if (fitsText(text, part)) branch.collect(path, end, found)
    return found
  }
}

/**
 * Finds the paths that a URL's path is near: it has their fixed text in any letter case, whatever their
 * parameters take. Empty segments do not count, and a last `*` or `:name?` may be absent.
 */
export class PathIndex<Value> {
  readonly #root = new Branch<Value>()

  constructor(entries: Iterable<readonly [path: string, value: Value]>) {
    for (const [path, value] of entries) {
      let [parent, branch] = [this.#root, this.#root]
      for (const text of fixedTextsOf(path.toLowerCase()))
        if (text[0] !== '' || text[1] !== undefined) [parent, branch] = [branch, branch.child(text)]
      if (/(?:^|\/)\*$|\?\/?$/.test(path)) parent.here.push(value)
      if (path.endsWith('*')) branch.below.push(value)
      else branch.here.push(value)
    }
  }

  find(path: string): Value[] {
    return this.#root.collect(path, 0, [])
  }
}
