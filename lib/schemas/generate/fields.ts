import { FAIL } from '../walk/context.js'
import { readField, type FieldPlan } from '../walk/objects.js'
import { NEVER, scalarTest, textReaderOf, type GeneratorStrategy } from './inline-tests.js'
import { quote, type SourceCode } from './source.js'

/**
 * Statements that declare the variable `name` as the bound value of one field of `value`. They read `prototype` and
 * `isUsual`, and set `isChanged` and `failed`. The usual cases are settled inline, and the walker's `readField` gets every other.
 */
export function fieldCode(
  field: FieldPlan,
  name: string,
  source: SourceCode,
  strategy: GeneratorStrategy,
): string {
  const { direction } = strategy
  const key = quote(field.key)
  const { fallback, takesNothing, isReadOnly } = field.traits()
  const mayBeIgnored = isReadOnly && direction !== 'out'
  const test = (variable: string): string =>
    mayBeIgnored ? NEVER : scalarTest(field.shape, variable, source, strategy)
  const isKept = test(name)
  /** Each is a condition, and the statements that then settle the field. */
  const cases: [string, string][] = [[isKept, '']]

  if (fallback === undefined && (!field.required || takesNothing)) cases.push([`${name} === undefined`, ''])
  const given = field.shape.schema.default
  if (direction !== 'convert' && given !== undefined && Object(given) !== given) {
    const constant = source.constant(given)
    const applies = field.required ? '' : ' && !context.isPatch'
    cases.push([
      `${name} === undefined${applies} && ${test(constant)}`,
      `${name} = ${constant}; isChanged = true;`,
    ])
  }
  const readText = direction === 'out' || isKept === NEVER ? undefined : textReaderOf(field.shape)
  if (readText !== undefined) {
    const read = `(item = ${source.constant(readText)}(${name}), ${test('item')})`
    cases.push([
      `context.isText && typeof ${name} === 'string' && ${read}`,
      `${name} = item; isChanged = true;`,
    ])
  }

  // A result may have a field through its class. A request's field must be its own.
  const mayInherit = direction === 'out' && !(field.key in Object.prototype)
  // V8 answers for `Object.prototype` at compile time. Where objects differ in their keys, it cannot for a variable.
  const isInherited = `(isUsual ? ${key} in Object.prototype : ${key} in prototype) && !Object.hasOwn(value, ${key})`
  return `
    let ${name} = ${mayInherit ? '' : `${isInherited} ? undefined : `}value[${key}];
    ${cases.map(([condition, statements]) => `if (${condition}) { ${statements} } else`).join('\n')} {
      context.parent = value;
      context.key = ${key};
      item = ${mayBeIgnored} || ${name} === undefined || ${name} === null || context.isText
        ? ${source.constant(readField)}(${source.constant(field)}, ${key}, ${name}, context, ${source.constant(direction)})
        : context.member(${source.constant(field.step)}, ${name}, ${key});
      if (item === ${source.constant(FAIL)}) {
        if (context.isFull) return item;
        failed = true;
      }
      if (!Object.is(item, ${name})) isChanged = true;
      ${name} = item;
    }`
}
