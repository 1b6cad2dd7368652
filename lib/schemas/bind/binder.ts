import { IrisError } from '../../core/errors.js'
import { isThenable, once } from '../../core/helpers.js'
import { HttpError, type Issue } from '../../core/http-error.js'
import { generatedStepBuilder } from '../generate/steps.js'
import { callsApp, type GeneratorStrategy } from '../generate/inline-tests.js'
import { maxObjectsFor, type Limits } from '../limits.js'
import {
  alternatives,
  defaultOf,
  descendants,
  spellingsOf,
  type Keywords,
  type Refinement,
  type Shape,
  type ShapeOf,
  type Transform,
} from '../shape.js'
import { freshCopy, isFields, type ValueMode } from '../values.js'
import {
  FAIL,
  LazyBudget,
  ownMessage,
  PendingValidation,
  ValidationContext,
  ValidationFailure,
  type ObjectBudget,
  type Step,
} from '../walk/context.js'
import { stepBuilder } from '../walk/steps.js'
import { withAppKeywords } from './app-ajv.js'
import { constraintsOf, type Vocabulary } from './constraints.js'
import { nestKeys, type KeyTests } from './form-keys.js'
import { libraryBind, type Bind } from './library.js'
import { scalarReader } from './scalars.js'

export { PendingValidation, ValidationFailure }

/** Makes the value that a method gets out of what a request holds: converted, checked, completed and decoded. */
export class Binder {
  readonly #makeStep: () => Step
  /** Made at the first use. Each request reads it and `#mayShare`, so they are plain fields. */
  #step: Step | undefined
  /** Whether the app's code sees no part of a value, so that nothing can change the request's own tree. */
  #mayShare: boolean | undefined
  readonly #keyTests = once(() => keyTestsOf(this.shape))
  /** Set where a library validates, in place of the steps. */
  readonly #delegate: Bind | undefined

  /** The fields that the schema declares at its top. */
  readonly keys = once(() => [...new Set(objectsOf(this.shape).flatMap(keysOf))])
  readonly lowerCaseKeys = once(() => this.keys().map((key) => key.toLowerCase()))
  /** Whether it has a place for keys that it does not name. */
  readonly takesOthers = once(() =>
    alternatives(this.shape).some(
      (each) => each.kind !== 'object' || each.patterns.length > 0 || typeof each.rest !== 'string',
    ),
  )

  /** It throws a plain `Error` for a schema that cannot work. A test passes the walker's `stepBuilder` as `builder`. */
  constructor(
    readonly shape: Shape,
    private readonly vocabulary: Vocabulary,
    readonly limits: Limits,
    /** True for a path or a config file, which no client fills with fields of its choice. */
    private readonly takesReadOnly = false,
    builder = generatedStepBuilder,
  ) {
    const strategy: GeneratorStrategy = {
      direction: 'in',
      leaf: scalarReader,
      wrap: (each, step) => finish(each, withAppKeywords(each, step, vocabulary.ajv), vocabulary),
      constraints: (each) => constraintsOf(each, vocabulary),
    }
    this.#makeStep = () => builder(strategy)(shape)
    for (const each of descendants(shape)) if (each.kind === 'object') checkAliases(each)
    if (shape.library !== undefined) {
      this.#delegate = libraryBind(shape, vocabulary, limits, takesReadOnly, builder)
      return
    }
    // The start only looks for mistakes. Code is generated when a request first needs it.
    const stepFor = stepBuilder(strategy)
    for (const each of descendants(shape)) {
      checkKeywords(each, vocabulary)
      if (each.schema.default !== undefined) checkDefault(each, stepFor(each), limits)
    }
  }

  /**
   * Gives the value or a `ValidationFailure`, and with `mayWait` perhaps a `PendingValidation`. It throws an
   * `HttpError` where a limit is passed. `budget` is called only if binding makes an object that counts.
   */
  bind(
    source: unknown,
    mode: ValueMode,
    mayWait = false,
    budget?: () => ObjectBudget,
    isPatch = false,
  ): unknown {
    if (this.#delegate !== undefined) {
      const outcome = this.#delegate(this.#nested(source, mode), mode, mayWait, budget, isPatch)
      if (mayWait || !(outcome instanceof PendingValidation)) return outcome
      throw new IrisError('IRIS_SCHEMA', CANNOT_WAIT)
    }
    const step = (this.#step ??= this.#makeStep())
    if (source === undefined) {
      const fallback = defaultOf(this.shape)
      if (fallback !== undefined) return this.bind(freshCopy(fallback()), 'typed', false, undefined, isPatch)
      if (this.shape.isOptional) return undefined
      const context = new ValidationContext(false, this.limits)
      if (step(undefined, context) !== FAIL) return undefined
      return new ValidationFailure([
        { pointer: '', keyword: 'required', message: ownMessage(this.shape, 'required') ?? 'Required' },
      ])
    }
    const tree = this.#nested(source, mode)
    const context = new ValidationContext(
      mode === 'text' || mode === 'form',
      this.limits,
      budget && new LazyBudget(budget),
    )
    context.sharesInput = mode === 'json' && (this.#mayShare ??= ![...descendants(this.shape)].some(callsApp))
    context.takesReadOnly = this.takesReadOnly
    context.isPatch = isPatch
    context.root = tree
    const value = step(tree, context)
    return value === FAIL ? new ValidationFailure(context.issues.slice(0, this.limits.errors)) : value
  }

  /** How many objects binding may make of a body under this `bodyLimit`. */
  maxObjects(bodyLimit: number): number {
    return maxObjectsFor(this.limits, bodyLimit)
  }

  #nested(source: unknown, mode: ValueMode): unknown {
    return mode === 'form' && isFields(source) ? nestKeys(source, this.limits, this.#keyTests()) : source
  }
}

const CANNOT_WAIT =
  'A rule of the schema is async, or threw, and this call cannot wait for it. Async rules run in the arguments ' +
  'of a controller, in readBody and its kin, and on sockets.'

function checkAliases({ fields }: ShapeOf<'object'>): void {
  const spellings = fields.flatMap(spellingsOf)
  if (spellings.length === fields.length) return
  if (!spellings.every((each) => typeof each === 'string' && each !== '__proto__'))
    throw new Error("an 'alias' must be a key, or a list of keys")
  const twice = spellings.find((each, index) => spellings.indexOf(each) !== index)
  if (twice !== undefined) throw new Error(`the alias '${twice}' is already the key or alias of a field`)
}

function objectsOf(shape: Shape): ShapeOf<'object'>[] {
  return alternatives(shape).filter((each) => each.kind === 'object')
}

function keysOf({ fields }: ShapeOf<'object'>): string[] {
  return fields.flatMap(spellingsOf)
}

/** A key such as `a.b` stays whole if it is declared so, or if nothing could hold its parts. */
function keyTestsOf(shape: Shape): KeyTests {
  const objects = objectsOf(shape)
  const declared = new Set(objects.flatMap(keysOf))
  const others = objects.flatMap(({ patterns, rest }) => [...patterns.map(([, value]) => value), rest])
  const canNest = (each: Shape | string): boolean =>
    typeof each !== 'string' &&
    alternatives(each).some(({ kind }) => ['any', 'object', 'array', 'tuple'].includes(kind))
  const othersNest = objects.length === 0 || others.some(canNest)
  return { declares: (key) => declared.has(key), nests: (head) => declared.has(head) || othersNest }
}

const checked = new WeakMap<Keywords, Vocabulary>()

/** Throws for a keyword that cannot work. A field's schema is often shared by many objects, and is checked once. */
function checkKeywords(shape: Shape, vocabulary: Vocabulary): void {
  if (shape.assertions === undefined && checked.get(shape.schema) === vocabulary) return
  constraintsOf(shape, vocabulary)
  withAppKeywords(shape, (value) => value, vocabulary.ajv)
  if (shape.kind !== 'link') checked.set(shape.schema, vocabulary)
}

function checkDefault(shape: Shape, step: Step, limits: Limits): void {
  const given = shape.schema.default
  if (typeof given === 'function') return
  const context = new ValidationContext(false, limits)
  if (step(given, context) !== FAIL) return
  const [{ pointer, message }] = context.issues as [Issue]
  throw new Error(`a default does not fit its own schema${pointer && ` at ${pointer}`}: ${message}`)
}

/** After the type is right: the constraints, then the transform, then the user's rules. */
function finish(shape: Shape, read: Step, vocabulary: Vocabulary): Step {
  const constraints = constraintsOf(shape, vocabulary)
  const { transform, rules = [] } = shape
  if (constraints.length === 0 && transform === undefined && rules.length === 0) return read

  const early = transform === undefined ? [] : rules.filter(({ precedesTransform }) => precedesTransform)
  const late = rules.filter((rule) => !early.includes(rule))

  const holdsTransform = once(() =>
    [...descendants(shape)].some((each) => each !== shape && each.transform !== undefined),
  )

  /** The value with none of its members decoded. */
  function encoded(source: unknown, { isText, limits, takesReadOnly, isPatch }: ValidationContext): unknown {
    return read(
      source,
      Object.assign(new ValidationContext(isText, limits), { decodes: false, takesReadOnly, isPatch }),
    )
  }

  function obeysAll(
    list: Refinement[],
    value: unknown,
    source: unknown,
    context: ValidationContext,
  ): boolean {
    for (const rule of list)
      if (!obeys(rule, rule.seesEncoded && holdsTransform() ? encoded(source, context) : value, context))
        return false
    return true
  }

  return (source, context) => {
    let value = read(source, context)
    if (value === FAIL) return FAIL
    for (const constraint of constraints) if (constraint(value, context, source) === FAIL) return FAIL
    if (!context.decodes) return value
    if (!obeysAll(early, value, source, context)) return FAIL
    if (transform !== undefined) value = decode(shape, transform, value, context)
    return value !== FAIL && obeysAll(late, value, source, context) ? value : FAIL
  }
}

function decode(shape: Shape, transform: Transform, value: unknown, context: ValidationContext): unknown {
  try {
    return transform.decode(value)
  } catch (error) {
    // Any other error's message may quote the value, or be none of the client's business.
    return context.fail(
      shape,
      'decode',
      error instanceof HttpError ? error.message : 'The value could not be decoded',
    )
  }
}

function obeys(rule: Refinement, value: unknown, context: ValidationContext): boolean {
  const verdict = rule(value)
  if (verdict === undefined || verdict === true) return true
  if (isThenable(verdict)) {
    verdict.then(undefined, () => undefined)
    throw new IrisError(
      'IRIS_SCHEMA',
      'A Refine rule returned a promise. Make checks that must wait in the handler.',
    )
  }
  const before = context.issues.length
  if (typeof verdict !== 'object') context.fail(undefined, 'refine', verdict || 'Refused')
  else
    for (const [key, message] of Object.entries(verdict))
      if (message) context.fail(undefined, 'refine', message, key)
  return context.issues.length === before
}
