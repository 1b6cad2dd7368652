// Binds by a schema that has a validator of its own. We only convert, and leave every verdict to that.
import { IrisError } from '../../core/errors.js'
import { once } from '../../core/helpers.js'
import { ReceivedFile } from '../../http/uploaded-file.js'
import type { generatedStepBuilder } from '../generate/steps.js'
import { type GeneratorStrategy } from '../generate/inline-tests.js'
import type { Limits } from '../limits.js'
import { alternatives, descendants, type Shape } from '../shape.js'
import { toPlain, type ValueMode } from '../values.js'
import {
  FAIL,
  LazyBudget,
  MISMATCH,
  whenSettled,
  ValidationContext,
  type ObjectBudget,
  type Step,
} from '../walk/context.js'
import { knownConstraints, type Constraint, type Vocabulary } from './constraints.js'
import { sizeOf, unlessFlooded } from './floods.js'
import { LibraryFields } from './library-fields.js'
import { sampleOf } from './samples.js'
import { scalarReader } from './scalars.js'

/** Gives a value, a `ValidationFailure` or a `PendingValidation`. The keys of a form are already nested. */
export type Bind = (
  source: unknown,
  mode: ValueMode,
  mayWait: boolean,
  budget: (() => ObjectBudget) | undefined,
  isPatch: boolean,
) => unknown

/** How many values a library is given with no trial. Each may have several faults, or with no shape, any number. */
const SAFE_SIZE = 50_000
const SAFE_SIZE_WITHOUT_SHAPE = 5000

export function libraryBind(
  shape: Shape,
  vocabulary: Vocabulary,
  limits: Limits,
  takesReadOnly: boolean,
  builder: typeof generatedStepBuilder,
): Bind {
  const { compile, lacksJsonSchema, stopsAtFirstFault } = shape.library!
  const validate = compile(vocabulary.findFormat, limits.errors)
  const listFaults = once(() => compile(vocabulary.findFormat, limits.mismatches + 1))
  const convert = once(() => builder(converting(shape, vocabulary))(shape))
  const safeSize = lacksJsonSchema === undefined ? SAFE_SIZE : SAFE_SIZE_WITHOUT_SHAPE
  const fields = libraryFieldsOf(shape, vocabulary, limits, takesReadOnly)

  function judge(value: unknown, mismatches: number, mayWait: boolean): unknown {
    const isSafe =
      stopsAtFirstFault || (mismatches <= limits.mismatches && sizeOf(value, safeSize) <= safeSize)
    if (isSafe) return validate(value, mayWait)
    const tryPiece = (piece: unknown): unknown => listFaults()(piece, mayWait)
    const fit =
      lacksJsonSchema !== undefined ? 'unknown' : mismatches > limits.mismatches ? 'mismatched' : 'fits'
    return unlessFlooded(value, fit, limits.mismatches, tryPiece, () => validate(value, mayWait))
  }

  return (source, mode, mayWait, budget, isPatch) => {
    const isText = mode === 'text' || mode === 'form'
    if (isText && lacksJsonSchema !== undefined && source !== undefined)
      throw new IrisError('IRIS_SCHEMA', `A schema cannot read text: ${lacksJsonSchema}.`)
    const context = new ValidationContext(isText, limits, budget && new LazyBudget(budget))
    context.sharesInput = mode === 'json'
    const value = source === undefined ? source : convert()(source, context)
    const mismatches = Math.floor(context.dropped / MISMATCH)
    if (!fields.applyTo(value, isPatch)) return judge(value, mismatches, mayWait)
    const { input, finish } = fields.amend(value, isPatch)
    return whenSettled([judge(input, mismatches, mayWait)], ([result]) => finish(result))
  }
}

export function libraryFieldsOf(
  shape: Shape,
  vocabulary: Vocabulary,
  limits: Limits,
  takesReadOnly: boolean,
): LibraryFields {
  const fits = (each: Shape, value: unknown): boolean =>
    knownConstraints(each, vocabulary).every(
      (test) => test(value, new ValidationContext(false, limits), value) !== FAIL,
    )
  return new LibraryFields(shape, takesReadOnly, (each) => sampleOf(each, fits))
}

/** Its steps never fail. What cannot be converted stays as it was sent, and counts against a union's branch. */
function converting(root: Shape, vocabulary: Vocabulary): GeneratorStrategy {
  const branches = new Set(
    [...descendants(root)].filter(({ kind }) => kind === 'union').flatMap(alternatives),
  )
  /** These tell whether the text `5` is meant for a branch of text or one of numbers. */
  const decisive = (shape: Shape): Constraint[] =>
    shape.kind === 'string' && (branches.has(shape) || shape.schema.enum !== undefined)
      ? knownConstraints(shape, vocabulary)
      : []
  return {
    constraints: decisive,
    direction: 'convert',
    leaf: (shape) => (shape.kind === 'upload' ? webFileReader(shape) : scalarReader(shape)),
    wrap(shape, read) {
      if (shape.isUntyped) return (source) => toPlain(source)
      const constraints = decisive(shape)
      // For `1.5`, the library should say that it is no integer, and not that it is text.
      const nearest = shape.kind === 'integer' ? scalarReader({ kind: 'number', schema: {} }) : () => FAIL
      return (source, context) => {
        const before = context.issues.length
        let value = read(source, context)
        if (value !== FAIL && constraints.every((test) => test(value, context, source) !== FAIL)) return value
        if (value === FAIL) value = nearest(source, context)
        context.issues.length = before
        context.dropped += MISMATCH
        return value === FAIL ? toPlain(source) : value
      }
    },
  }
}

function webFileReader({ upload }: Shape): Step {
  return (file) => (file instanceof ReceivedFile ? file.acceptAs(upload!.types).toWebFile() : FAIL)
}
