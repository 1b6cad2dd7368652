import { startsWithDigit } from '../../compat/index-keys.js'
import { hasConditionalFields, isReadOnly, type ShapeOf } from '../shape.js'
import { FAIL, type Step } from '../walk/context.js'
import { objectGate, scalarTest } from './inline-tests.js'
import type { SourceCode } from './source.js'

/**
 * The generated form of `objectStep` for a request's object that declares no field. It keeps or clones the object,
 * which is much quicker than adding keys one by one. One with a key to leave out goes to `fallback`, before any
 * member is bound. So does one with an integer key, which needs `setMember`.
 */
export function generateRecord(shape: ShapeOf<'object'>, fallback: Step, source: SourceCode): Step {
  const [pattern, member = shape.rest] = shape.patterns[0] ?? []
  if (shape.patterns.length > 1 || typeof member === 'string') return fallback
  if (isReadOnly(member) || hasConditionalFields(shape)) return fallback
  const fail = source.constant(FAIL)
  const isUnusual = [
    '!Object.prototype.hasOwnProperty.call(value, key)',
    "key === '__proto__'",
    'value[key] === undefined',
    `${source.constant(startsWithDigit)}(key)`,
    ...(pattern === undefined ? [] : [`!${source.constant(pattern)}.test(key)`]),
  ]
  return source.compile(`function record(value, context) {
    if (!context.sharesInput || !${objectGate(source)}) ${source.run(fallback)}
    for (const key in value) if (${isUnusual.join(' || ')}) ${source.run(fallback)}
    let copy = value;
    let failed = false;
    for (const key in value) {
      const given = value[key];
      if (${scalarTest(member, 'given', source)}) continue;
      const item = context.member(${source.constant(source.stepFor(member))}, given, key);
      if (item === ${fail}) {
        if (context.isFull) return item;
        failed = true;
      } else if (!Object.is(item, given)) {
        if (copy === value) copy = { ...value };
        copy[key] = item;
      }
    }
    return failed ? ${fail} : copy;
  }`)
}
