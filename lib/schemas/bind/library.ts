// Binds by a schema that has a validator of its own. We only convert, and leave every verdict to that.
import { IrisError } from '../../core/errors.js'
import { once } from '../../core/helpers.js'
import type { Issue } from '../../core/http-error.js'
import { ReceivedFile } from '../../http/uploaded-file.js'
import type { generatedStepBuilder } from '../generate/steps.js'
import type { GeneratorStrategy } from '../generate/strategy.js'
import type { Limits } from '../limits.js'
import { alternatives, descendants, type Library, type Shape } from '../shape.js'
import { isFields, toPlain, type ValueMode } from '../values.js'
import {
  FAIL,
  LazyBudget,
  MISFIT,
  pointerTo,
  whenSettled,
  ValidationContext,
  ValidationFailure,
  type ObjectBudget,
  type Step,
} from '../walk/context.js'
import { constraintsOf, type Constraint, type Vocabulary } from './constraints.js'
import { scalarReader } from './scalars.js'

/** Gives a value, a `ValidationFailure` or a `PendingValidation`. The keys of a form are already nested. */
export type Bind = (
  source: unknown,
  mode: ValueMode,
  mayWait: boolean,
  budget?: () => ObjectBudget,
) => unknown

export function libraryBind(
  shape: Shape,
  vocabulary: Vocabulary,
  limits: Limits,
  builder: typeof generatedStepBuilder,
): Bind {
  const { compile, lacksJsonSchema } = shape.library!
  const validate = compile(vocabulary.findFormat, limits.errors)
  const convert = once(() => builder(converting(shape, vocabulary))(shape))
  return (source, mode, mayWait, budget) => {
    if (source === undefined) return validate(source, mayWait)
    const isText = mode === 'text' || mode === 'form'
    if (isText && lacksJsonSchema !== undefined)
      throw new IrisError('IRIS_SCHEMA', `A schema cannot read text: ${lacksJsonSchema}.`)
    const context = new ValidationContext(isText, limits, budget && new LazyBudget(budget))
    context.sharesInput = mode === 'json'
    const value = convert()(source, context)
    if (Math.floor(context.dropped / MISFIT) <= limits.mismatches) return validate(value, mayWait)
    // A library makes an issue for each, and 1 MB of empty objects would give it millions.
    const message = `More than ${limits.mismatches} values are missing or of the wrong type`
    return new ValidationFailure([{ pointer: '', keyword: 'type', message }])
  }
}

/** Its steps never fail. What cannot be converted stays as it was sent, and counts against a union's branch. */
function converting(root: Shape, vocabulary: Vocabulary): GeneratorStrategy {
  const branches = new Set(
    [...descendants(root)].filter(({ kind }) => kind === 'union').flatMap(alternatives),
  )
  /** These tell whether the text `5` is meant for a branch of text or one of numbers. */
  const telling = (shape: Shape): Constraint[] =>
    shape.kind === 'string' && (branches.has(shape) || shape.schema.enum !== undefined)
      ? knownConstraints(shape, vocabulary)
      : []
  return {
    constraints: telling,
    direction: 'convert',
    leaf: (shape) => (shape.kind === 'upload' ? webFileReader(shape) : scalarReader(shape)),
    wrap(shape, read) {
      if (shape.isUntyped) return (source) => toPlain(source)
      const constraints = telling(shape)
      // For `1.5`, the library should say that it is no integer, and not that it is text.
      const nearest = shape.kind === 'integer' ? scalarReader({ kind: 'number', schema: {} }) : () => FAIL
      return (source, context) => {
        const before = context.issues.length
        let value = read(source, context)
        if (value !== FAIL && constraints.every((test) => test(value, context, source) !== FAIL)) return value
        if (value === FAIL) value = nearest(source, context)
        context.issues.length = before
        context.dropped += MISFIT
        return value === FAIL ? toPlain(source) : value
      }
    },
  }
}

function webFileReader({ upload }: Shape): Step {
  return (file) => (file instanceof ReceivedFile ? file.acceptAs(upload!.types).toWebFile() : FAIL)
}

function knownConstraints(shape: Shape, { findFormat }: Vocabulary): Constraint[] {
  const isDescribed = (shape.schema.pattern ?? shape.schema.enum) !== undefined
  const schema = isDescribed ? { ...shape.schema, format: undefined } : shape.schema
  try {
    return constraintsOf({ ...shape, schema, assertions: undefined }, { findFormat, boundMessage: () => '' })
  } catch {
    // A format or a pattern that only the library knows, and will test.
    return []
  }
}

/** The validator of an object whose fields each have their own. It leaves out any other key. */
export function fieldsLibrary(fields: readonly (readonly [key: string, library: Library])[]): Library {
  return {
    lacksJsonSchema: fields.map(([, library]) => library.lacksJsonSchema).find(Boolean),
    compile(findFormat, limits) {
      const validators = fields.map(([key, { compile }]) => ({ key, validate: compile(findFormat, limits) }))
      function join(outcomes: unknown[]): unknown {
        const object: Record<string, unknown> = {}
        const issues: Issue[] = []
        outcomes.forEach((outcome, index) => {
          const { key } = validators[index]!
          if (outcome instanceof ValidationFailure)
            issues.push(
              ...outcome.issues.map((each) => ({ ...each, pointer: pointerTo(key) + each.pointer })),
            )
          else if (outcome !== undefined) object[key] = outcome
        })
        return issues.length > 0 ? new ValidationFailure(issues.slice(0, limits)) : object
      }
      return (source = {}, mayWait) => {
        if (!isFields(source))
          return new ValidationFailure([{ pointer: '', keyword: 'type', message: 'Expected object' }])
        const valueOf = (key: string): unknown => (Object.hasOwn(source, key) ? source[key] : undefined)
        return whenSettled(
          validators.map(({ key, validate }) => validate(valueOf(key), mayWait)),
          join,
        )
      }
    },
  }
}
