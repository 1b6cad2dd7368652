import { startsWithDigit } from '../../compat/index-keys.js'
import { hasConditionalFields, isReadOnly, isWriteOnly, type Shape, type ShapeOf } from '../shape.js'
import { isFields } from '../values.js'
import { FAIL, type Step, type StepFor } from '../walk/context.js'
import { factsOf } from '../walk/objects.js'
import type { StepStrategy } from '../walk/steps.js'
import { objectGate, scalarTest } from './inline-tests.js'
import { SourceCode } from './source.js'

/** The shape of all values, if the object is a record: it declares no field, and has one rule for its keys. */
export function recordMemberOf({ fields, patterns, rest }: ShapeOf<'object'>): Shape | undefined {
  if (fields.length > 0 || patterns.length > 1) return undefined
  return patterns[0]?.[1] ?? (typeof rest === 'string' ? undefined : rest)
}

/**
 * The generated form of `objectStep` for a record. It keeps or clones the object, which is much quicker than adding
 * keys one by one. A record from which a key has to be left out goes to `fallback`, before any member is bound.
 */
export function generateRecord(
  shape: ShapeOf<'object'>,
  fallback: Step,
  stepFor: StepFor,
  strategy: StepStrategy,
): Step {
  const source = new SourceCode()
  const fail = source.constant(FAIL)
  const isOut = strategy.direction === 'out'
  const member = recordMemberOf(shape)!
  if (isOut ? isWriteOnly(member) : isReadOnly(member) || hasConditionalFields(shape)) return fallback
  const pattern = shape.patterns[0]?.[0]
  const giveUp = `return ${source.constant(fallback)}(value, context);`
  const isUnusual = [
    "key === '__proto__'",
    'value[key] === undefined',
    ...(pattern === undefined ? [] : [`!${source.constant(pattern)}.test(key)`]),
    ...(isOut && !factsOf(member).takesNull ? ['value[key] === null'] : []),
    // A client's integer keys need `setMember`.
    ...(isOut ? [] : [`${source.constant(startsWithDigit)}(key)`]),
  ]
  return source.compile(`function record(value, context) {
    if (!context.sharesInput || !${objectGate(strategy.direction, source)}) ${giveUp}
    ${isOut ? `if (!${source.constant(isFields)}(value)) ${giveUp} value = { ...value };` : ''}
    for (const key in value) if (!Object.prototype.hasOwnProperty.call(value, key) || ${isUnusual.join(' || ')}) ${giveUp}
    let copy = ${isOut ? 'value' : 'undefined'};
    let failed = false;
    for (const key in value) {
      const given = value[key];
      if (${scalarTest(member, 'given', source, strategy)}) continue;
      const item = context.member(${source.constant(stepFor(member))}, given, key);
      if (item === ${fail}) {
        if (context.isFull) return item;
        failed = true;
      } else if (!Object.is(item, given)) {
        copy ??= { ...value };
        if (item === undefined) delete copy[key];
        else copy[key] = item;
      }
    }
    return failed ? ${fail} : (copy ?? value);
  }`)
}
