import { startsWithDigit } from '../../compat/index-keys.js'
import { isReadOnly, spellingsOf, type Field, type ShapeOf } from '../shape.js'
import { FAIL, type Direction, type Step, type ValidationContext } from '../walk/context.js'
import { othersCopier, planFields, readField, withoutAliases, type FieldPlan } from '../walk/objects.js'
import { NO_TEST, objectGate, scalarTest, textReaderOf } from './inline-tests.js'
import { quote, type SourceCode } from './source.js'

const NO_PROTOTYPE = Object.freeze(Object.create(null) as object)

/** The generated form of `objectStep`. A value that is no plain object goes to `fallback`. */
export function generateObject(shape: ShapeOf<'object'>, fallback: Step, source: SourceCode): Step {
  const { direction, stepFor } = source
  const fail = source.constant(FAIL)
  const isOut = direction === 'out'
  const aliased = isOut ? [] : shape.fields.filter((field) => spellingsOf(field).length > 1)
  const fields = planFields(shape, stepFor, direction)
  const hasOtherKeys = `${source.constant(otherKeysTest(shape.fields))}(value)`
  // An instance may also have getters, which count as keys.
  const hasOthers = isOut ? `(prototype !== Object.prototype || ${hasOtherKeys})` : hasOtherKeys
  const copyOthers = source.constant(othersCopier(shape, stepFor, direction))

  // A result is always copied, which puts its keys in the schema's order and reads each getter once.
  return source.compile(`function object(value, context) {
    let isUsual = false;
    if (!${objectGate(source, 'isUsual')}) ${source.run(fallback)}
    ${aliased.length === 0 ? '' : `value = ${source.constant(withoutAliases)}(value, ${source.constant(aliased)}, context);`}
    const prototype = isUsual ? Object.prototype : Object.getPrototypeOf(value) ?? ${source.constant(NO_PROTOTYPE)};
    let isChanged = ${isOut ? 'true' : '!context.sharesInput'};
    let failed = false;
    let item;
    ${fields.map((field, index) => fieldCode(field, variable(index), source)).join('\n')}
    if (!isChanged && !${source.constant(otherKeysTest(shape.fields, keptTest(shape, source)))}(value, context)) return value;
    ${copyCode(fields)}
    if (${countsOtherKeys(shape, direction)} && ${hasOthers} && !${copyOthers}(value, copy, context)) failed = true;
    return failed ? ${fail} : copy;
  }`)
}

function variable(index: number): string {
  return `field${index}`
}

/**
 * Statements that declare the variable `name` as the bound value of one field of `value`. They read `prototype` and
 * `isUsual`, and set `isChanged` and `failed`. The usual cases are settled inline, and the walker's `readField` gets every other.
 */
function fieldCode(field: FieldPlan, name: string, source: SourceCode): string {
  const { direction } = source
  const key = quote(field.key)
  const { fallback, takesNothing } = field
  const mayBeIgnored = field.isReadOnly && direction !== 'out'
  const test = (variable: string): string =>
    mayBeIgnored ? NO_TEST : scalarTest(field.shape, variable, source)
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
  const readText = direction === 'out' || isKept === NO_TEST ? undefined : textReaderOf(field.shape)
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

/** Declares `copy`, with the fields that have a value. One literal is much quicker than adding them in turn. */
function copyCode(fields: readonly Field[]): string {
  const pairs = fields.map(({ key }, index) => ({ key: quote(key), name: variable(index) }))
  return `
    let copy;
    if (${['true', ...pairs.map(({ name }) => `${name} !== undefined`)].join(' && ')}) {
      copy = { ${pairs.map(({ key, name }) => `${key}: ${name}`).join(', ')} };
    } else {
      copy = {};
      ${pairs.map(({ key, name }) => `if (${name} !== undefined) copy[${key}] = ${name};`).join('\n')}
    }`
}

/** An expression for whether undeclared keys matter. Those that are only dropped matter to a union, which counts them. */
function countsOtherKeys({ patterns, rest }: ShapeOf<'object'>, direction: Direction): string {
  const areDropped = direction === 'out' ? typeof rest === 'string' : direction === 'in' && rest === 'drop'
  return areDropped && patterns.length === 0 ? 'context.attempts > 0' : 'true'
}

type OtherKeyTest = (value: object, key: string, context?: ValidationContext) => boolean

/** For a request's object that takes other keys: a test of whether one of those stays as it is. */
function keptTest({ patterns, rest }: ShapeOf<'object'>, source: SourceCode): OtherKeyTest | undefined {
  if (source.direction === 'out' || patterns.length > 0 || typeof rest === 'string' || isReadOnly(rest))
    return undefined
  // A client's integer keys need `setMember`.
  return source.compile(`function isKept(value, key, context) {
    if (key === '__proto__' || ${source.constant(startsWithDigit)}(key)) return false;
    if (!Object.prototype.hasOwnProperty.call(value, key)) return false;
    const given = value[key];
    return ${scalarTest(rest, 'given', source)};
  }`)
}

/** Makes a test of whether an object has a key that is neither among the fields nor kept as it is. */
function otherKeysTest(
  fields: readonly Field[],
  isKept?: OtherKeyTest,
): (value: object, context?: ValidationContext) => boolean {
  const keys = fields.map(({ key }) => key)
  const places = new Map(keys.map((key, place) => [key, place]))
  return (value, context) => {
    let next = 0
    for (const key in value) {
      // Keys mostly come in the order of the schema, less some optional ones.
      while (next < keys.length && keys[next] !== key) next++
      const place = next < keys.length ? next : places.get(key)
      if (place !== undefined) next = place + 1
      else if (isKept?.(value, key, context) !== true) return true
    }
    return false
  }
}
