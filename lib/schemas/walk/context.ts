import { toPointerStep } from '../../core/helpers.js'
import type { Issue } from '../../core/http-error.js'
import type { Limits } from '../limits.js'
import type { Shape } from '../shape.js'

/** What a step gives for a value that it refuses, after adding the reason to the context. */
export const FAIL = Symbol('fail')

/** Checks one value against one shape, and gives its bound form or `FAIL`. It never changes its input. */
export type Step = (value: unknown, context: ValidationContext) => unknown

export type StepFor = (shape: Shape) => Step

/** `convert` reads for a library that validates: it adds no default, and refuses or drops no key. */
export type Direction = 'in' | 'out' | 'convert'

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

/** What a value loses under a shape. A union compares its branches by these counts, in this order. */
export interface Loss {
  /** Faults that are not ours to refuse: those that a library will judge, and a result's broken constraints. */
  faults: number
  /** Keys that the shape does not declare. */
  dropped: number
  /** Values that change their form: a number read as text, a `null` left out, a date cut short. */
  altered: number
}

/** The outcome of a step, which the context has not recorded. */
export interface Attempt extends Loss {
  value: unknown
  issues: Issue[]
}

/** Counts the dates, bytes and defaults that binding makes of a body, and throws a 413 for too many. */
export interface ObjectBudget {
  add(count: number): void
}

/** The state of one pass over one value. */
export class ValidationContext implements Loss {
  /** Pointers are relative to the step that is running; each container adds its key on the way out. */
  issues: Issue[] = []
  faults = 0
  dropped = 0
  altered = 0
  /** How many attempts are under way. Outside of them, no value is read twice, and `dropped` need not be counted. */
  attempts = 0
  /** Kept by `remembered`. */
  #outcomes: Map<Step, Map<unknown, Attempt>> | undefined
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

  #budget: ObjectBudget | undefined

  constructor(
    /** Whether strings are converted by the schema. */
    readonly isText: boolean,
    readonly limits: Limits,
    /** It is called only when something is counted, which for most bodies is never. */
    private readonly makeBudget?: () => ObjectBudget | undefined,
  ) {}

  get isFull(): boolean {
    return this.issues.length >= this.limits.errors
  }

  get budget(): ObjectBudget | undefined {
    return (this.#budget ??= this.makeBudget?.())
  }

  fail(shape: Shape | undefined, keyword: string, message: string, pointer = ''): typeof FAIL {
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

  /** Runs a step without recording its issues or its loss. `adopt` records them later. */
  attempt(step: Step, given: unknown): Attempt {
    const { issues, faults, dropped, altered } = this
    this.issues = []
    this.faults = this.dropped = this.altered = 0
    this.attempts++
    const value = step(given, this)
    this.attempts--
    const outcome = {
      value,
      issues: this.issues,
      faults: this.faults,
      dropped: this.dropped,
      altered: this.altered,
    }
    this.issues = issues
    this.faults = faults
    this.dropped = dropped
    this.altered = altered
    return outcome
  }

  /** Runs a step once for each object. Where attempts nest, each level would otherwise multiply the work. */
  remembered(step: Step, value: unknown): unknown {
    if (typeof value !== 'object') return step(value, this)
    const outcomes = (this.#outcomes ??= new Map<Step, Map<unknown, Attempt>>())
    const known = outcomes.get(step) ?? outcomes.set(step, new Map()).get(step)!
    if (!known.has(value)) known.set(value, this.attempt(step, value))
    return this.adopt(known.get(value)!)
  }

  adopt(outcome: Attempt): unknown {
    for (const issue of outcome.issues) this.issues.push(issue)
    this.faults += outcome.faults
    this.dropped += outcome.dropped
    this.altered += outcome.altered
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
