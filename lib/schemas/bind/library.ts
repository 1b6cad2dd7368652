// Binds by a schema that has a validator of its own. We only convert, and leave every verdict to that.
import { IrisError } from '../../core/errors.js'
import { once } from '../../core/helpers.js'
import { ReceivedFile } from '../../http/uploaded-file.js'
import type { Limits } from '../limits.js'
import { alternatives, descendants, type Shape } from '../shape.js'
import { toPlain } from '../values.js'
import { FAIL, whenSettled, type Step, type StepFor, type ValidationContext } from '../walk/context.js'
import type { StepStrategy } from '../walk/steps.js'
import { knownConstraints, meetsAll, type Constraint, type Vocabulary } from './constraints.js'
import { boundedValidator } from './floods.js'
import { LibraryFields } from './library-fields.js'
import { scalarReader } from './scalars.js'

/** Gives a value, a `ValidationFailure` or a `PendingValidation`. */
export type LibraryBind = (
  source: unknown,
  context: ValidationContext,
  mayWait: boolean,
  isPatch: boolean,
) => unknown

export function libraryBind(
  shape: Shape,
  vocabulary: Vocabulary,
  limits: Limits,
  takesReadOnly: boolean,
  builder: (strategy: StepStrategy) => StepFor,
): LibraryBind {
  const { lacksJsonSchema } = shape.library!
  const validate = boundedValidator(shape.library!, vocabulary, limits)
  const convert = once(() => builder(converting(shape, vocabulary))(shape))
  const fields = new LibraryFields(shape, vocabulary, takesReadOnly)

  return (source, context, mayWait, isPatch) => {
    if (context.isText && lacksJsonSchema !== undefined && source !== undefined)
      throw new IrisError('IRIS_SCHEMA', `A schema cannot read text: ${lacksJsonSchema}.`)
    const value = source === undefined ? source : convert()(source, context)
    if (!fields.applyTo(value, isPatch)) return validate(value, mayWait, context.faults)
    const { input, finish } = fields.amend(value, isPatch)
    return whenSettled([validate(input, mayWait, context.faults)], ([result]) => finish(result))
  }
}

/** Its steps never fail. What cannot be converted stays as it was sent, and counts as a fault. */
function converting(root: Shape, vocabulary: Vocabulary): StepStrategy {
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
        if (value !== FAIL && meetsAll(constraints, value)) return value
        if (value === FAIL) value = nearest(source, context)
        context.issues.length = before
        context.faults++
        return value === FAIL ? toPlain(source) : value
      }
    },
  }
}

function webFileReader({ upload }: Shape): Step {
  return (file) => (file instanceof ReceivedFile ? file.acceptAs(upload!.types).toWebFile() : FAIL)
}
