import { setMember } from '../../compat/index-keys.js'
import { HttpError } from '../../core/http-error.js'
import type { Limits } from '../limits.js'
import type { Outline } from '../outline.js'

type Tree = Record<string, unknown>

const KEY = /^[^.[\]]+(?:\.[^.[\]]+|\[[^[\]]+\])*(?:\[\])?$/

/** `a.b`, `a[b]` and `a[0].b` as their parts; a final `[]` is a last, empty part. Any other key is one part. */
function splitKey(key: string): string[] {
  if (!/[.[]/.test(key) || !KEY.test(key)) return [key]
  return Array.from(key.matchAll(/\[([^\]]*)\]|[^.[]+/g), ([whole, inBrackets]) => inBrackets ?? whole)
}

/** What a schema allows under a form's key, and the steps that lead there. `undefined` for a key that is too deep. */
export function placeOf(
  root: Outline,
  key: string,
  maxDepth: number,
): { outline: Outline; steps: string[] } | undefined {
  if (root.declares(key)) return { outline: root.field(key), steps: [key] }
  if (key.split(/[.[]/, maxDepth + 2).length > maxDepth + 1) return undefined
  const steps = splitKey(key).filter((step) => step !== '')
  if (steps.length > maxDepth) return undefined
  let outline = root
  for (const step of steps) {
    if (outline.isList() && /^\d+$/.test(step)) outline = outline.item(Number(step))
    else outline = (outline.isList() && !outline.has('object') ? outline.item(0) : outline).field(step)
  }
  return { outline, steps }
}

/**
 * Builds the tree that a flat object's keys describe. Indexes stay keys of objects, since only a
 * schema can tell a list from a map keyed by numbers.
 */
export function nestKeys(flat: Tree, outline: Outline, limits: Limits): Tree {
  const keys = Object.keys(flat)
  if (keys.length > limits.keys) throw new HttpError(400, `There are more than ${limits.keys} keys`)
  if (!keys.some((key) => key.includes('.') || key.includes('['))) return flat

  const branches = new Set<unknown>()
  const branch = (): Tree => {
    const made = Object.create(null) as Tree
    branches.add(made)
    return made
  }
  const root = branch()
  for (const key of keys) {
    const parts = partsOf(key, outline, limits)
    const isList = parts.length > 1 && parts.at(-1) === ''
    if (isList) parts.pop()
    const last = parts.pop()!
    let parent = root
    for (const part of parts) {
      if (parent[part] === undefined) setMember(parent, part, branch())
      const child = parent[part]
      if (!branches.has(child)) throw conflict()
      parent = child as Tree
    }
    const earlier = parent[last]
    if (branches.has(earlier)) throw conflict()
    setMember(parent, last, earlier === undefined && !isList ? flat[key] : [earlier ?? [], flat[key]].flat())
  }
  return root
}

const NESTING = ['any', 'object', 'array', 'tuple'] as const

/** A key such as `a.b` stays whole if it is declared so, or if nothing could hold its parts. */
function partsOf(key: string, root: Outline, { depth }: Limits): string[] {
  if (root.declares(key)) return [key]
  // A list whose own name has a dot or a bracket may still be marked as one, or as empty.
  const [, name = key, mark] = /^(.+)\[(length|)\]$/.exec(key) ?? []
  if (root.declares(name)) return [name, mark!]
  const head = /^[^.[]*/.exec(key)![0]
  const place = root.field(head)
  if (root.has('object') && !root.declares(head) && !NESTING.some((kind) => place.has(kind))) return [key]

  // Counted first, so that a key of a million parts is not split.
  const separators = /[.[]/g
  for (let count = 1; separators.test(key); count++) {
    if (count >= depth) throw new HttpError(400, `A key nests more than ${depth} levels deep`)
  }
  const parts = splitKey(key)
  // Such a key, as Rails's `items[][sku]`, would be dropped as unknown, and its list with it.
  if (parts[0] !== head && root.declares(head) && (place.isList() || place.has('object')))
    throw new HttpError(
      400,
      `A key under '${head}' is malformed. Write it as ${head}[0][name] or ${head}.name`,
    )
  const namesPrototype = (part: string, index: number): boolean =>
    part === '__proto__' || (part === 'constructor' && parts[index + 1] === 'prototype')
  if (parts.some(namesPrototype)) throw new HttpError(400, 'A key names a prototype')
  return parts
}

function conflict(): HttpError {
  return new HttpError(400, 'A key has both a value of its own and keys below it')
}
