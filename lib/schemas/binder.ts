import type { TransformOptions } from '@sinclair/typebox'
import { HttpError } from '../errors/http-error.js'
import { IrisError } from '../errors/iris-error.js'
import type { Issue } from '../errors/validation-error.js'
import { isThenable } from '../http/hooks.js'
import { checkKeywords, constraintsOf } from './constraints.js'
import { isFields, type Dialect } from './dialect.js'
import { nestKeys } from './form-keys.js'
import type { Formats } from './formats.js'
import type { Limits } from './limits.js'
import { passes, quickCheck, type QuickCheck } from './quick-check.js'
import { quickText } from './quick-text.js'
import { rulesOf, type Rule } from './refine.js'
import { FAIL, ownMessage, Run, type Step } from './run.js'
import { scalarReader } from './scalars.js'
import { alternatives, defaultOf, descendants, once, type Shape, type ShapeOf } from './shape.js'
import { stepBuilder } from './steps.js'
import { OptionalKind, TransformKind } from './typebox.js'

/** What `bind` gives for a value that does not fit. */
export class Refusal {
  constructor(readonly issues: readonly Issue[]) {}
}

/** Makes the value that a method gets out of what a request holds: converted, checked, completed and decoded. */
export class Binder {
  readonly #step: () => Step
  #quick: QuickCheck | undefined
  readonly #isWhole: () => (key: string, head: string) => boolean

  /** The fields that the schema declares at its top. */
  readonly keys = once(() => [...new Set(objectsOf(this.shape).flatMap(keysOf))])
  readonly lowerCaseKeys = once(() => this.keys().map((key) => key.toLowerCase()))
  /** Whether it has a place for keys that it does not name. */
  readonly takesOthers = once(() =>
    alternatives(this.shape).some(
      (each) => each.kind !== 'object' || each.patterns.length > 0 || typeof each.rest !== 'string',
    ),
  )

  /** It throws a plain `Error` for a schema that cannot work. */
  constructor(
    readonly shape: Shape,
    private readonly formats: Formats,
    private readonly limits: Limits,
  ) {
    const stepFor = stepBuilder({
      direction: 'in',
      leaf: scalarReader,
      wrap: (each, step) => finish(each, step, formats),
    })
    // The start only looks for mistakes. A step is built when a request first needs it.
    for (const each of descendants(shape)) {
      checkKeywords(each, formats)
      if (each.schema.default !== undefined) checkDefault(each, stepFor(each), limits)
    }
    this.#step = once(() => stepFor(shape))
    this.#isWhole = once(() => wholeKeyTest(shape))
  }

  /** Gives the value, or a `Refusal`. It throws an `HttpError` where a limit is passed. */
  bind(source: unknown, dialect: Dialect): unknown {
    if (source === undefined) {
      const fallback = defaultOf(this.shape)
      if (fallback !== undefined) return this.bind(fallback(), 'typed')
      if (OptionalKind in this.shape.schema) return undefined
      const run = new Run(false, this.limits)
      if (this.#step()(undefined, run) !== FAIL) return undefined
      return new Refusal([
        { pointer: '', keyword: 'required', message: ownMessage(this.shape, 'required') ?? 'Required' },
      ])
    }
    if (dialect !== 'typed') {
      const check = (this.#quick ??= quickCheck(this.shape, this.formats))
      if (dialect === 'json' && passes(check, source)) return source
      const flat = dialect === 'json' ? undefined : quickText(check, source, this.limits.keys)
      if (flat !== undefined) return flat
    }
    const tree =
      dialect === 'form' && isFields(source) ? nestKeys(source, this.limits, this.#isWhole()) : source
    const run = new Run(dialect === 'text' || dialect === 'form', this.limits)
    const value = this.#step()(tree, run)
    return value === FAIL ? new Refusal(run.issues.slice(0, this.limits.errors)) : value
  }
}

function objectsOf(shape: Shape): ShapeOf<'object'>[] {
  return alternatives(shape).filter((each) => each.kind === 'object')
}

function keysOf({ fields }: ShapeOf<'object'>): string[] {
  return fields.map(({ key }) => key)
}

/** A key such as `a.b` stays whole if it is declared so, or if nothing could hold its parts. */
function wholeKeyTest(shape: Shape): (key: string, head: string) => boolean {
  const objects = objectsOf(shape)
  const declared = new Set(objects.flatMap(keysOf))
  const others = objects.flatMap(({ patterns, rest }) => [...patterns.map(([, value]) => value), rest])
  const canNest = (each: Shape | string): boolean =>
    typeof each !== 'string' &&
    alternatives(each).some(({ kind }) => ['any', 'object', 'array', 'tuple'].includes(kind))
  const othersNest = objects.length === 0 || others.some(canNest)
  return (key, head) => declared.has(key) || !(declared.has(head) || othersNest)
}

function checkDefault(shape: Shape, step: Step, limits: Limits): void {
  const given = shape.schema.default
  if (typeof given === 'function') return
  const run = new Run(false, limits)
  if (step(given, run) !== FAIL) return
  const [{ pointer, message }] = run.issues as [Issue]
  throw new Error(`a default does not fit its own schema${pointer && ` at ${pointer}`}: ${message}`)
}

/** After the type is right: the constraints, then the transform, then the user's rules. */
function finish(shape: Shape, read: Step, formats: Formats): Step {
  const constraints = constraintsOf(shape, formats)
  const transform = shape.schema[TransformKind] as TransformOptions | undefined
  const rules = rulesOf(shape.schema)
  if (constraints.length === 0 && transform === undefined && rules.length === 0) return read

  const early = transform === undefined ? [] : rules.filter(({ precedesTransform }) => precedesTransform)
  const late = rules.filter((rule) => !early.includes(rule))

  return (source, run) => {
    let value = read(source, run)
    if (value === FAIL) return FAIL
    for (const constraint of constraints) if (constraint(value, run, source) === FAIL) return FAIL
    for (const rule of early) if (!obeys(rule, value, run)) return FAIL
    if (transform !== undefined) value = decode(shape, transform, value, run)
    if (value === FAIL) return FAIL
    for (const rule of late) if (!obeys(rule, value, run)) return FAIL
    return value
  }
}

function decode(shape: Shape, transform: TransformOptions, value: unknown, run: Run): unknown {
  try {
    return transform.Decode(value)
  } catch (error) {
    // Any other error's message may quote the value, or be none of the client's business.
    return run.fail(
      shape,
      'decode',
      error instanceof HttpError ? error.message : 'The value could not be decoded',
    )
  }
}

function obeys(rule: Rule, value: unknown, run: Run): boolean {
  const verdict = rule(value)
  if (verdict === undefined || verdict === true) return true
  if (isThenable(verdict)) {
    verdict.then(undefined, () => undefined)
    throw new IrisError(
      'IRIS_SCHEMA',
      'A Refine rule returned a promise. Make checks that must wait in the handler.',
    )
  }
  const before = run.issues.length
  if (typeof verdict !== 'object') run.fail(undefined, 'refine', verdict || 'Refused')
  else
    for (const [key, message] of Object.entries(verdict))
      if (message) run.fail(undefined, 'refine', message, key)
  return run.issues.length === before
}
