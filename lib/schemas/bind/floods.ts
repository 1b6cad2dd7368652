// A schema library words every fault that it finds, and half a million of them fill the heap. None can be told to
// stop. A value that could hold so many is therefore shown to the library in pieces first, and the faults counted.
import { once } from '../../core/helpers.js'
import { stringifyJson } from '../../core/json.js'
import type { Limits } from '../limits.js'
import type { Library } from '../shape.js'
import { isFields } from '../values.js'
import { PendingValidation, pointerTo, ValidationFailure } from '../walk/context.js'
import type { Vocabulary } from './constraints.js'

/** How many values a library is given with no trial. Each may have several faults, or with no shape, any number. */
const SAFE_SIZE = 50_000
const SAFE_SIZE_WITHOUT_SHAPE = 5000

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
function sizeOf(value: unknown, limit: number): number {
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

/** `mayHideFaults` is false where the schema's shape has found the value to fit. */
function faultsIn(piece: Piece, outcome: unknown, mayHideFaults: boolean): number {
  let faults = 0
  for (const { pointer, keyword } of outcome instanceof ValidationFailure ? outcome.issues : []) {
    const isUnion = keyword.endsWith('union')
    const step = pointer.startsWith(piece.pointer)
      ? /^\/[^/]*/.exec(pointer.slice(piece.pointer.length))
      : null
    if (step !== null && piece.members.has(step[0])) faults += isUnion ? UNION_WEIGHT : 1
    // A union around the members hides their faults, but it may also fail for the cut.
    else if (isUnion && mayHideFaults && piece.pointer.startsWith(pointer)) faults += piece.members.size
  }
  return faults
}

function awaitable(outcome: unknown): unknown {
  return outcome instanceof PendingValidation ? outcome.outcome : outcome
}

/**
 * A library's validator that refuses a value of more than `limits.mismatches` faults. `misfits` counts the faults that
 * the schema's shape has found.
 */
export function boundedValidator(
  { compile, lacksJsonSchema, stopsAtFirstFault }: Library,
  { findFormat }: Vocabulary,
  { errors, mismatches: limit }: Limits,
): (value: unknown, mayWait: boolean, misfits: number) => unknown {
  const validate = compile(findFormat, errors)
  if (stopsAtFirstFault) return validate
  const listFaults = once(() => compile(findFormat, limit + 1))
  const safeSize = lacksJsonSchema === undefined ? SAFE_SIZE : SAFE_SIZE_WITHOUT_SHAPE
  const flood = new ValidationFailure([
    { pointer: '', keyword: 'type', message: `More than ${limit} values are invalid` },
  ])

  /** A transform may split one text into items, which no piece shows. Zod overflows the stack as it lists their faults. */
  function onOverflow(error: unknown, value: unknown): ValidationFailure {
    const isOverflow = error instanceof RangeError && error.message.includes('call stack')
    if (isOverflow && (stringifyJson(value)?.length ?? 0) > limit) return flood
    throw error
  }

  function validateWhole(value: unknown, mayWait: boolean): unknown {
    try {
      const result = validate(value, mayWait)
      if (!(result instanceof PendingValidation)) return result
      return new PendingValidation(result.outcome.catch((error) => onOverflow(error, value)))
    } catch (error) {
      return onOverflow(error, value)
    }
  }

  function validateInPieces(value: Container, mayWait: boolean, isMisfit: boolean): unknown {
    const pieces = piecesOf(value)
    const mayHideFaults = isMisfit || lacksJsonSchema !== undefined
    // The library might repair the misfits, as `z.coerce` does. One fault shows that it does not.
    let room = isMisfit ? 0 : limit

    function next(): unknown {
      while (room >= 0) {
        const { done, value: piece } = pieces.next() as IteratorResult<Piece, undefined>
        if (done) return validateWhole(value, mayWait)
        const count = (outcome: unknown): number => (room -= faultsIn(piece, outcome, mayHideFaults))
        try {
          const result = listFaults()(piece.value, mayWait)
          if (result instanceof PendingValidation)
            return new PendingValidation(result.outcome.then(count, () => 0).then(() => awaitable(next())))
          count(result)
        } catch {
          // A rule on the whole may fail for a piece. If it fails for the whole too, that is reported.
        }
      }
      return flood
    }
    return next()
  }

  return (value, mayWait, misfits) => {
    const isRisky = isContainer(value) && (misfits > limit || sizeOf(value, safeSize) > safeSize)
    return isRisky ? validateInPieces(value, mayWait, misfits > limit) : validateWhole(value, mayWait)
  }
}
