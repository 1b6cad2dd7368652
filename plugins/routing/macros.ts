import { perApp } from '../../lib/compat/scopes.js'
import { IrisError, messageOf } from '../../lib/core/errors.js'
import { isThenable, toList } from '../../lib/core/helpers.js'
import { checkOptions, is } from '../../lib/core/options.js'
import { canonicalType, conditionOf, splitArguments, type Parameter } from '../../lib/paths/template.js'
import { BUILT_IN_TYPES, type PathType } from '../../lib/paths/types.js'
import type { PathTypes } from '../../lib/paths/value-types.js'
import { BUILT_IN_FUNCTIONS, type PathFunction, type Test } from './path-functions.js'

export interface MacroTypeOptions<Value> {
  /** Another name for the type. */
  alias?: string
  /** Writes a value as text, for `urlFor`. Default: `String`. */
  format?: (value: Value) => string
}

type ValueOf<Name> = Name extends keyof PathTypes ? PathTypes[Name] : unknown

/** Path types and functions of your own. Add them at any time before the app is ready. */
export interface Macros {
  /**
   * Adds a type. `parse` gives the value, or `undefined` to refuse the text. It may be called more
   * than once for a request, and must not be async.
   *
   * @example
   * app.macros.type('hex', (text) => (/^[\da-f]{1,8}$/.test(text) ? parseInt(text, 16) : undefined))
   */
  type<Value>(
    name: string,
    parse: (text: string) => Value | undefined,
    options?: MacroTypeOptions<Value>,
  ): this
  /**
   * Adds a function to one type or several. `build` gets the arguments in the template once, at
   * start-up, and returns the test.
   *
   * @example
   * app.macros.function('int', 'multipleOf', (step) => (value) => value % Number(step) === 0)
   */
  function<Name extends string>(
    types: Name | readonly Name[],
    name: string,
    build: (...args: string[]) => (value: ValueOf<Name>) => boolean,
  ): this
}

/** Converts the text of one parameter to its value, and back. */
export interface Converter {
  /** `undefined` where the type or a function refuses the text. */
  convert: (text: string) => unknown
  format: (value: unknown) => string
}

type KnownType = PathType & { functions: Map<string, PathFunction> }

/** The path types and functions of one app. */
export class MacroTable implements Macros {
  readonly #types = new Map<string, KnownType>()
  readonly #converters = new Map<string, Converter>()

  constructor() {
    for (const [name, type] of BUILT_IN_TYPES) this.#types.set(name, withFunctions(type))
  }

  type<Value>(
    name: string,
    parse: (text: string) => Value | undefined,
    options: MacroTypeOptions<Value> = {},
  ): this {
    checkOptions(`macros.type('${name}')`, options, { alias: is.string, format: is.function })
    const format = (options.format ?? String) as PathType['format']
    const type = withFunctions({ family: 'other', parse: (text) => refuseAsync(parse(text), name), format })
    for (const each of [name, ...toList(options.alias)]) {
      checkMacro(`The path type '${each}'`, each, parse, this.#types.has(canonicalType(each)))
      this.#types.set(each, type)
    }
    return this
  }

  function(types: string | readonly string[], name: string, build: (...args: string[]) => unknown): this {
    for (const type of toList(types)) {
      const { functions } = this.#typeNamed(canonicalType(type), `macros.function('${type}', '${name}')`)
      checkMacro(`The function '${name}' of path type '${type}'`, name, build, functions.has(name))
      functions.set(name, (args) => {
        const test = build(...splitArguments(args))
        if (typeof test !== 'function')
          throw new Error('its builder must return a function that tests the value')
        return (value, text) => refuseAsync((test as Test)(value, text), name)
      })
    }
    return this
  }

  /** Parameters that accept the same text share one converter. */
  compile(parameter: Parameter, path: string): Converter {
    const condition = conditionOf(parameter)
    if (!this.#converters.has(condition)) this.#converters.set(condition, this.#build(parameter, path))
    return this.#converters.get(condition)!
  }

  /** Whether a parameter takes this text. A macro that is unknown or throws is reported where a route uses it. */
  accepts(parameter: Parameter, text: string): boolean {
    try {
      return this.compile(parameter, '').convert(text) !== undefined
    } catch {
      return false
    }
  }

  #build({ name, type: typeName, calls }: Parameter, path: string): Converter {
    const place = `Path '${path}', parameter '${name}'`
    const { functions, parse, format } = this.#typeNamed(typeName, place)
    const tests = calls.map((call) => {
      const build = functions.get(call.name)
      if (build === undefined) {
        throw new IrisError(
          'IRIS_PATH_FUNCTION',
          `${place}: type '${typeName}' has no function '${call.name}'. It has: ${[...functions.keys()].join(', ')}. ` +
            'Add your own with app.macros.function().',
        )
      }
      try {
        return build(call.args)
      } catch (cause) {
        const message = `${place}: ${call.name}(${call.args}) is wrong: ${messageOf(cause)}.`
        throw new IrisError('IRIS_PATH_FUNCTION', message, { cause })
      }
    })
    const convert = (text: string): unknown => {
      const value = parse(text)
      if (value === undefined) return undefined
      for (const test of tests) if (!test(value, text)) return undefined
      return value
    }
    return { convert: tests.length === 0 ? parse : convert, format }
  }

  #typeNamed(typeName: string, place: string): KnownType {
    const type = this.#types.get(typeName)
    if (type !== undefined) return type
    throw new IrisError(
      'IRIS_PATH_TYPE',
      `${place}: unknown type '${typeName}'. The types are: ${[...this.#types.keys()].join(', ')}. ` +
        'Add your own with app.macros.type().',
    )
  }
}

export const macrosOf = perApp(() => new MacroTable())

function withFunctions(type: PathType): KnownType {
  return { ...type, functions: new Map(Object.entries(BUILT_IN_FUNCTIONS[type.family])) }
}

function checkMacro(what: string, name: unknown, given: unknown, isTaken: boolean): void {
  if (typeof name !== 'string' || !/^[A-Za-z_]\w*$/.test(name) || typeof given !== 'function')
    throw new IrisError('IRIS_MACRO', `${what} needs a name of letters, digits and _, and then a function.`)
  if (isTaken) throw new IrisError('IRIS_MACRO', `${what} exists already. Choose another name.`)
}

/** A promise is truthy, so an async macro would let every value through. */
function refuseAsync<Value>(outcome: Value, name: string): Value {
  if (!isThenable(outcome)) return outcome
  outcome.then(undefined, () => undefined)
  throw new IrisError(
    'IRIS_MACRO',
    `The macro '${name}' returned a promise. Routing cannot wait: use a hook for that.`,
  )
}
