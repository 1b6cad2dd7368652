import { IrisError } from '../../core/errors.js'
import type { Issue } from '../../core/http-error.js'
import { refuseIdleKeywords } from '../dialects/index.js'
import { callsApp } from '../generate/inline-tests.js'
import { generatedStepBuilder } from '../generate/steps.js'
import { maxObjectsFor, type Limits } from '../limits.js'
import { Outline } from '../outline.js'
import { defaultOf, descendants, spellingsOf, type Keywords, type Shape, type ShapeOf } from '../shape.js'
import { freshCopy, isFields, type ValueMode } from '../values.js'
import {
  FAIL,
  ownMessage,
  PendingValidation,
  ValidationContext,
  ValidationFailure,
  type ObjectBudget,
  type Step,
} from '../walk/context.js'
import { stepBuilder, type StepStrategy } from '../walk/steps.js'
import { withAppKeywords } from './app-ajv.js'
import { constraintsOf, type Vocabulary } from './constraints.js'
import { nestKeys } from './form-keys.js'
import { libraryBind, type LibraryBind } from './library.js'
import { withRules } from './rules.js'
import { scalarReader } from './scalars.js'

export { PendingValidation, ValidationFailure }

/** Makes the value that a method gets out of what a request holds: converted, checked, completed and decoded. */
export class Binder {
  /** Set where a library validates, in place of the steps. */
  readonly #library: LibraryBind | undefined
  /** Made at the first use, like the two below. Each request reads them, so they are plain fields. */
  #step: Step | undefined
  /** Whether the app's code sees no part of a value, so that nothing can change the request's own tree. */
  #mayShare: boolean | undefined
  #outline: Outline | undefined

  /** It throws a plain `Error` for a schema that cannot work. A test passes the walker's `stepBuilder` as `builder`. */
  constructor(
    readonly shape: Shape,
    private readonly vocabulary: Vocabulary,
    readonly limits: Limits,
    /** True for a path or a config file, which no client fills with fields of its choice. */
    private readonly takesReadOnly = false,
    private readonly builder = generatedStepBuilder,
  ) {
    // The start only looks for mistakes. Code is generated when a request first needs it.
    const shapes = descendants(shape)
    refuseIdleKeywords(shapes)
    for (const each of shapes) {
      if (each.kind === 'object') checkAliases(each)
      if (shape.library !== undefined) continue
      if (each.kind === 'object') checkRequired(each)
      checkKeywords(each, vocabulary, limits)
    }
    this.#library = shape.library && libraryBind(shape, vocabulary, limits, takesReadOnly, builder)
  }

  get outline(): Outline {
    return (this.#outline ??= Outline.of(this.shape))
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
    const tree = mode === 'form' && isFields(source) ? nestKeys(source, this.outline, this.limits) : source
    const context = new ValidationContext(mode === 'text' || mode === 'form', this.limits, budget)
    if (this.#library !== undefined) {
      context.sharesInput = mode === 'json'
      const outcome = this.#library(tree, context, mayWait, isPatch)
      if (mayWait || !(outcome instanceof PendingValidation)) return outcome
      throw new IrisError('IRIS_SCHEMA', CANNOT_WAIT)
    }
    const step = (this.#step ??= this.builder(binding(this.vocabulary))(this.shape))
    if (tree === undefined) {
      const fallback = defaultOf(this.shape)
      if (fallback !== undefined) return this.bind(freshCopy(fallback()), 'typed', false, undefined, isPatch)
      if (this.shape.isOptional || step(undefined, context) !== FAIL) return undefined
      return new ValidationFailure([
        { pointer: '', keyword: 'required', message: ownMessage(this.shape, 'required') ?? 'Required' },
      ])
    }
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
}

const CANNOT_WAIT =
  'A rule of the schema is async, or threw, and this call cannot wait for it. Async rules run in the arguments ' +
  'of a controller, in readBody and its kin, and on sockets.'

function binding(vocabulary: Vocabulary): StepStrategy {
  return {
    direction: 'in',
    leaf: scalarReader,
    wrap: (shape, step) =>
      withRules(shape, withAppKeywords(shape, step, vocabulary.ajv), constraintsOf(shape, vocabulary)),
    constraints: (shape) => constraintsOf(shape, vocabulary),
  }
}

function checkAliases({ fields }: ShapeOf<'object'>): void {
  if (fields.every((field) => spellingsOf(field).length === 1)) return
  const spellings = fields.flatMap(spellingsOf)
  if (!spellings.every((each) => typeof each === 'string' && each !== '__proto__'))
    throw new Error("an 'alias' must be a key, or a list of keys")
  const twice = spellings.find((each, index) => spellings.indexOf(each) !== index)
  if (twice !== undefined) throw new Error(`the alias '${twice}' is already the key or alias of a field`)
}

function checkRequired({ schema, fields, patterns }: ShapeOf<'object'>): void {
  if (schema.additionalProperties !== false) return
  const stray = fields.find(({ key, isImplied }) => isImplied && !patterns.some(([each]) => each.test(key)))
  if (stray === undefined) return
  throw new Error(
    `'${stray.key}' is required, but additionalProperties: false refuses it. Add it to 'properties'`,
  )
}

const checked = new WeakMap<Keywords, Vocabulary>()

/** Throws for a keyword that cannot work. A field's schema is often shared by many objects, and is checked once. */
function checkKeywords(shape: Shape, vocabulary: Vocabulary, limits: Limits): void {
  const given = shape.schema.default
  if (given === undefined && shape.assertions === undefined && checked.get(shape.schema) === vocabulary)
    return
  constraintsOf(shape, vocabulary)
  withAppKeywords(shape, (value) => value, vocabulary.ajv)
  if (shape.kind !== 'link') checked.set(shape.schema, vocabulary)

  if (given === undefined || typeof given === 'function') return
  const context = new ValidationContext(false, limits)
  if (stepBuilder(binding(vocabulary))(shape)(given, context) !== FAIL) return
  const [{ pointer, message }] = context.issues as [Issue]
  throw new Error(`a default does not fit its own schema${pointer && ` at ${pointer}`}: ${message}`)
}
