import { toPointerStep } from '../../core/helpers.js'
import type { Issue } from '../../core/http-error.js'
import type { Limits } from '../limits.js'
import type { Shape } from '../shape.js'

/** What a step gives for a value that it refuses, after adding the reason to the context. */
export const FAIL = Symbol('fail')

/** Checks one value against one shape, and gives its bound form or `FAIL`. It never changes its input. */
export type Step = (value: unknown, context: ValidationContext) => unknown

/** What binding gives for a value that does not fit. */
export class ValidationFailure {
  constructor(readonly issues: readonly Issue[]) {}
}

/** What binding gives while an async rule runs. It is no bare promise, since a transform may give one as a value. */
export class PendingValidation {
  /** `outcome` gives the value, or a `ValidationFailure`. */
  constructor(readonly outcome: Promise<unknown>) {
    // Nothing waits for it if another rule throws first, or the caller cannot wait.
    outcome.catch(() => undefined)
  }
}

/** Joins several outcomes: at once, or as a `PendingValidation` if one of them is. */
export function whenSettled(outcomes: unknown[], join: (settled: unknown[]) => unknown): unknown {
  if (!outcomes.some((each) => each instanceof PendingValidation)) return join(outcomes)
  // Each value is boxed, since it may itself be a promise.
  const boxes = outcomes.map(async (each) => [each instanceof PendingValidation ? await each.outcome : each])
  return new PendingValidation(Promise.all(boxes).then((all) => join(all.map(([each]) => each))))
}

/** While converting, a value of the wrong type counts against a union's branch as this many dropped keys. */
export const MISMATCH = 1000

/** What a result's broken constraint counts against its branch: more than any number of dropped keys. */
export const BROKEN = 2 ** 32

/** While writing, a `null` that is left out, or a date that is cut short, counts as this much of a dropped key. */
export const SLIGHT_LOSS = 2 ** -10

export interface Attempt {
  value: unknown
  issues: Issue[]
  dropped: number
  retyped: number
}

/** Counts the dates, bytes and defaults that binding makes of a body, and throws a 413 for too many. */
export interface ObjectBudget {
  add(count: number): void
}

/** A budget that is made only when something is counted, which for most bodies is never. */
export class LazyBudget implements ObjectBudget {
  #budget: ObjectBudget | undefined

  constructor(private readonly make: () => ObjectBudget) {}

  add(count: number): void {
    ;(this.#budget ??= this.make()).add(count)
  }
}

/** The state of one pass over one value. */
export class ValidationContext {
  /** Pointers are relative to the step that is running; each container adds its key on the way out. */
  issues: Issue[] = []
  /** How many unknown keys were dropped, which tells how well a union's branch fits. */
  dropped = 0
  /** How many `TypedScalar`s were read as text. It decides between branches that drop as much. */
  retyped = 0
  /** Each nested union's outcome for each object, so that trying several outer branches takes linear time. */
  outcomes: Map<Step, Map<unknown, Attempt>> | undefined
  /** How many of the unions around the running step may try another branch on the same members. */
  retries = 0
  /** How many attempts are under way. Outside of them, nothing reads `dropped` but a library's converter. */
  attempts = 0
  /** Whether a generated step may give back an object or a list of the input that needs no change, and not a copy. */
  sharesInput = false
  /** Whether `readOnly` fields are taken, as they are from a path, a config file or a default. */
  takesReadOnly = true
  /** Whether an optional field that is left out gets no default. */
  isPatch = false
  /** Whether transforms and rules run. */
  decodes = true

  /** The whole value, and the latest object and key that were read, for the app's own keywords. */
  root: unknown
  parent: Record<string, unknown> | undefined
  key = ''

  constructor(
    /** Whether strings are converted by the schema. */
    readonly isText: boolean,
    readonly limits: Limits,
    readonly objects?: ObjectBudget,
  ) {}

  get isFull(): boolean {
    return this.issues.length >= this.limits.errors
  }

  fail(shape: Shape | undefined, keyword: string, message: string, key?: string): typeof FAIL {
    const pointer = key === undefined ? '' : pointerTo(key)
    const issue: Issue = { pointer, keyword, message: ownMessage(shape, keyword) ?? message }
    if (shape !== undefined) issue.schema = shape.schema
    this.issues.push(issue)
    return FAIL
  }

  /** Runs a step on a member of a container. */
  member(step: Step, value: unknown, key: string | number): unknown {
    const { issues } = this
    const before = issues.length
    const result = step(value, this)
    if (result !== FAIL) return result
    const pointer = pointerTo(String(key))
    for (let index = before; index < issues.length; index++) {
      const issue = issues[index]!
      issues[index] = { ...issue, pointer: pointer + issue.pointer }
    }
    return FAIL
  }

  /** Runs a step without recording its issues or dropped keys. `adopt` records them later. */
  attempt(step: Step, value: unknown): Attempt {
    const { issues, dropped, retyped } = this
    this.issues = []
    this.dropped = 0
    this.retyped = 0
    this.attempts++
    const outcome = {
      value: step(value, this),
      issues: this.issues,
      dropped: this.dropped,
      retyped: this.retyped,
    }
    this.attempts--
    this.issues = issues
    this.dropped = dropped
    this.retyped = retyped
    return outcome
  }

  adopt(outcome: Attempt): unknown {
    for (const issue of outcome.issues) this.issues.push(issue)
    this.dropped += outcome.dropped
    this.retyped += outcome.retyped
    return outcome.value
  }
}

/** A key can be the client's own text, so its length is bounded before it is sent back. */
const MAX_KEY_LENGTH = 200

export function pointerTo(key: string): string {
  return `/${toPointerStep(key.slice(0, MAX_KEY_LENGTH))}`
}

/** `errorMessage` is one text for the field, or one for each keyword. */
export function ownMessage(shape: Shape | undefined, keyword: string): string | undefined {
  const given = shape?.schema.errorMessage as string | Record<string, string | undefined> | undefined
  return typeof given === 'object' ? given[keyword] : given
}
