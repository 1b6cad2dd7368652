// Binds by a schema that has a validator of its own. We only convert, and leave every verdict to that.
import { IrisError } from '../../core/errors.js'
import { once } from '../../core/helpers.js'
import { ReceivedFile } from '../../http/uploaded-file.js'
import type { generatedStepBuilder } from '../generate/steps.js'
import type { GeneratorStrategy } from '../generate/strategy.js'
import type { Limits } from '../limits.js'
import { aliasesOf, alternatives, descendants, takesBlank, type Shape } from '../shape.js'
import { isBlank, isFields, toPlain, type ValueMode } from '../values.js'
import {
  FAIL,
  LazyBudget,
  MISFIT,
  PendingValidation,
  pointerTo,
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

/** One of the schemas that share a part of the request. */
export interface BoundMember {
  /** The one field that it takes, or `undefined` if it is an object of several. */
  key: string | undefined
  shape: Shape
  /** The keys that it reads. */
  keys: readonly string[]
  bind: Bind
}

/** Binds each member by itself, without the keys that only the others read, and joins their values. */
export function membersBind(members: readonly BoundMember[], limits: Limits): Bind {
  const pickers = members.map(({ key, shape, keys }) => {
    if (key === undefined) {
      const foreign = members.flatMap((other) => other.keys).filter((each) => !keys.includes(each))
      return (source: object) =>
        Object.fromEntries(Object.entries(source).filter(([each]) => !foreign.includes(each)))
    }
    const [spellings, keepsBlank] = [[key, ...aliasesOf(shape)], takesBlank(shape)]
    return (source: Record<string, unknown>, isText: boolean) => {
      const given = spellings.find(
        (each) => Object.hasOwn(source, each) && !(isText && !keepsBlank && isBlank(source[each])),
      )
      return given === undefined ? undefined : source[given]
    }
  })

  function join(outcomes: unknown[]): unknown {
    const issues = outcomes.flatMap((outcome, index) => {
      if (!(outcome instanceof ValidationFailure)) return []
      const { key } = members[index]!
      const prefix = key === undefined ? '' : pointerTo(key)
      return outcome.issues.map((issue) => ({ ...issue, pointer: prefix + issue.pointer }))
    })
    if (issues.length > 0) return new ValidationFailure(issues.slice(0, limits.errors))
    const entries = outcomes.flatMap((value, index): [string, unknown][] => {
      const { key } = members[index]!
      return key === undefined ? Object.entries(value ?? {}) : value === undefined ? [] : [[key, value]]
    })
    return Object.fromEntries(entries)
  }

  return (source = {}, mode, mayWait) => {
    if (!isFields(source))
      return new ValidationFailure([{ pointer: '', keyword: 'type', message: 'Expected object' }])
    const isText = mode === 'text' || mode === 'form'
    const outcomes = members.map(({ bind }, index) =>
      bind(pickers[index]!(source, isText), isText ? 'text' : mode, mayWait),
    )
    if (!outcomes.some((each) => each instanceof PendingValidation)) return join(outcomes)
    const all = outcomes.map((each) =>
      each instanceof PendingValidation ? each.outcome : Promise.resolve(each),
    )
    return new PendingValidation(Promise.all(all).then(join))
  }
}
