// A schema library words every fault that it finds, and half a million of them fill the heap. None can be told to
// stop. A value that could hold so many is therefore shown to the library in pieces first, and the faults counted.
import { isFields } from '../values.js'
import { PendingValidation, pointerTo, ValidationFailure } from '../walk/context.js'

/** About how many values a piece holds. */
const PIECE_SIZE = 1000

/** A container of so few members may be a tuple or a tagged object, whose other members say what one means. */
const FEW = 30

type Container = Record<string, unknown>

/** The whole value, cut down to some members of one container. */
interface Piece {
  value: unknown
  /** Of that container. */
  pointer: string
  /** The last steps of the members' pointers. Only their faults count, since the cut causes others. */
  members: Set<string>
}

function isContainer(value: unknown): value is Container {
  return Array.isArray(value) || isFields(value)
}

/** How many values this one holds, itself included. The count stops once it is above `limit`. */
export function sizeOf(value: unknown, limit: number): number {
  if (typeof value !== 'object' || !isContainer(value)) return 1
  let size = 1
  for (const member of Array.isArray(value) ? (value as unknown[]) : Object.values(value)) {
    size += sizeOf(member, limit - size)
    if (size > limit) break
  }
  return size
}

function* piecesOf(container: Container): Generator<Piece> {
  const isList = Array.isArray(container)
  const keys = isList ? container.keys() : Object.keys(container)
  const isFew = (isList ? container : (keys as string[])).length <= FEW
  const emptied = (value: unknown): unknown => (Array.isArray(value) ? [] : isFields(value) ? {} : value)
  const others = isFew ? Object.entries(container).map(([key, value]) => [key, emptied(value)] as const) : []

  function pieceOf(members: [string, unknown][]): Piece {
    const kept = isList && !isFew ? members.map(([, value], index) => [`${index}`, value] as const) : members
    const fields = Object.fromEntries([...others, ...kept])
    const value = isList ? Object.values(fields) : fields
    return { value, pointer: '', members: new Set(kept.map(([key]) => pointerTo(key))) }
  }

  let members: [string, unknown][] = []
  let total = 0
  for (const key of keys) {
    const size = sizeOf(container[key], PIECE_SIZE)
    if (size > PIECE_SIZE) {
      for (const inner of piecesOf(container[key] as Container)) {
        const outer = pieceOf([[`${key}`, inner.value]])
        yield { value: outer.value, pointer: [...outer.members][0] + inner.pointer, members: inner.members }
      }
      continue
    }
    members.push([`${key}`, container[key]])
    total += size
    if (total < PIECE_SIZE) continue
    yield pieceOf(members)
    members = []
    total = 0
  }
  if (members.length > 0) yield pieceOf(members)
}

/** What the fault of a union counts for. It holds the faults of all its branches. */
const UNION_WEIGHT = 20

/** What the schema's shape says of a value: it fits, too much of it does not, or there is no shape. */
export type Fit = 'fits' | 'mismatched' | 'unknown'

function faultsIn(piece: Piece, outcome: unknown, fit: Fit): number {
  let faults = 0
  for (const { pointer, keyword } of outcome instanceof ValidationFailure ? outcome.issues : []) {
    const isUnion = keyword.endsWith('union')
    const step = pointer.startsWith(piece.pointer)
      ? /^\/[^/]*/.exec(pointer.slice(piece.pointer.length))
      : null
    if (step !== null && piece.members.has(step[0])) faults += isUnion ? UNION_WEIGHT : 1
    // A union around the members hides their faults, but it may also fail for the cut.
    else if (isUnion && fit !== 'fits' && piece.pointer.startsWith(pointer)) faults += piece.members.size
  }
  // The library might have repaired the mismatches, as `z.coerce` does. One fault shows that it does not.
  return fit === 'mismatched' && faults > 0 ? Infinity : faults
}

/** Gives the outcome of `validate`, unless the pieces of the value have more than `limit` faults under `tryPiece`. */
export function unlessFlooded(
  value: unknown,
  fit: Fit,
  limit: number,
  tryPiece: (piece: unknown) => unknown,
  validate: () => unknown,
): unknown {
  if (!isContainer(value)) return validate()
  const pieces = piecesOf(value)
  let faults = 0

  function next(): unknown {
    while (faults <= limit) {
      const { done, value: piece } = pieces.next() as IteratorResult<Piece, undefined>
      if (done) return validate()
      let outcome: unknown
      try {
        outcome = tryPiece(piece.value)
      } catch {
        // A rule on the whole may fail for a piece. If it fails for the whole too, that is reported.
      }
      if (outcome instanceof PendingValidation) {
        const count = (settled: unknown): number => (faults += faultsIn(piece, settled, fit))
        const rest = outcome.outcome.then(count, () => 0).then(() => awaitable(next()))
        return new PendingValidation(rest)
      }
      faults += faultsIn(piece, outcome, fit)
    }
    return new ValidationFailure([
      { pointer: '', keyword: 'type', message: `More than ${limit} values are invalid` },
    ])
  }
  return next()
}

function awaitable(outcome: unknown): unknown {
  return outcome instanceof PendingValidation ? outcome.outcome : outcome
}
