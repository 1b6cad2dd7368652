import { IrisError } from '../core/errors.js'
import { fromPointerStep } from '../core/helpers.js'
import { absolutePath, checkOptions, is, isFilePath, type FilePath, type Rules } from '../core/options.js'
import { ValidationFailure } from '../schemas/bind/binder.js'
import { SchemaCompiler } from '../schemas/compiler.js'
import type { AnySchema, Infer, InferOwn, OwnSchema } from '../schemas/dialects/index.js'
import { alternatives } from '../schemas/shape.js'
import { isFields } from '../schemas/values.js'
import { coerce } from './coerce.js'
import { readEnvFile } from './env-file.js'
import { override, variablesOf, type Variable } from './environment.js'
import { isSame, isWithin, type Fault, type Path } from './faults.js'
import { isEnvFile, readConfigFile, type ConfigFile } from './formats.js'

export interface ConfigOptions {
  /** What the names of the variables start with. Default: `'APP_'`. */
  envPrefix?: string
  /** The variables, or false for none. Default: `process.env`. */
  env?: Readonly<Record<string, string | undefined>> | false
}

const rules: Rules<ConfigOptions> = { envPrefix: is.string, env: is.either(is.object, is.oneOf(false)) }

const MAX_FAULTS = 20

/**
 * Reads a YAML, TOML, JSON, INI or .env file, lets environment variables override its keys, and checks the
 * result against the schema. It blocks, so it is for start-up.
 *
 * @example
 * const { db } = loadConfig('app.yml', Type.Object({ db: Type.Object({ url: Type.String() }) })) // or APP_DB_URL
 */
export function loadConfig<Schema extends OwnSchema>(
  file: FilePath,
  schema: Schema,
  options?: ConfigOptions,
): InferOwn<Schema>
/** The same, with a schema of any other library. */
export function loadConfig<const Schema extends AnySchema>(
  file: FilePath,
  schema: Schema,
  options?: ConfigOptions,
): Infer<Schema>
export function loadConfig(file: FilePath, schema: AnySchema, options: ConfigOptions = {}): unknown {
  checkOptions('loadConfig', options, rules)
  if (!isFilePath.test(file))
    throw new IrisError('IRIS_CONFIG', `loadConfig: the file must be ${isFilePath.expected}.`)
  const { envPrefix = 'APP_', env = process.env } = options
  const binder = new SchemaCompiler().binder(schema, 'The schema of loadConfig', undefined, true)
  const { lacksJsonSchema } = binder.shape.library ?? {}
  if (lacksJsonSchema !== undefined)
    throw new IrisError('IRIS_SCHEMA', `The schema of loadConfig cannot be used: ${lacksJsonSchema}.`)
  const name = absolutePath(file)
  const prefix = envPrefix.replace(/(?<=[^_])$/, '_')
  const declared = variablesOf(binder.shape, prefix)
  const source = isEnvFile(name) ? readEnvFile(name, binder.shape, declared, prefix) : readConfigFile(name)
  const written = source.value ?? {}
  if (!isFields(written) && alternatives(binder.shape).every(({ kind }) => kind === 'object')) {
    const hint = typeof written === 'string' ? " Write 'key: value', with a space after the colon." : ''
    throw new IrisError('IRIS_CONFIG', `${name}: expected keys with values at the top.${hint}`)
  }

  const variables = env === false ? [] : declared
  const { tree, applied } = override(written, variables, env || {})
  const faults = source.faults.filter(
    ({ path }) => !applied.some((variable) => isWithin(path, variable.path)),
  )
  let value: unknown
  try {
    value = binder.bind(coerce(tree, [binder.shape], [], faults), 'typed')
  } catch (cause) {
    if (!(cause instanceof RangeError)) throw cause
    throw new IrisError('IRIS_CONFIG', `${name}: ${cause.message}.`)
  }
  const explained = faults.slice(0, MAX_FAULTS)
  for (const { pointer, keyword, message } of value instanceof ValidationFailure ? value.issues : []) {
    const path = pathOf(pointer)
    if (explained.some((fault) => isSame(fault.path, path))) continue
    const variable = keyword === 'required' ? variables.find((each) => isSame(each.path, path)) : undefined
    faults.push({
      path,
      message: variable ? `${message}. Set it in the file, or as ${variable.name}` : message,
    })
  }
  if (faults.length === 0) return value
  const lines = faults.slice(0, MAX_FAULTS).map((fault) => describe(fault, source, applied))
  throw new IrisError('IRIS_CONFIG', lines.join('\n'))
}

function pathOf(pointer: string): Path {
  const keys = pointer.split('/').slice(1)
  return keys.map(fromPointerStep)
}

/** Values stay out of the message, since some are secrets. */
function describe(
  { path, message, place: own }: Fault,
  source: ConfigFile,
  applied: readonly Variable[],
): string {
  const variable = applied.findLast((each) => isWithin(path, each.path))
  const place = variable
    ? `${source.placeOf().replace(/:\d+$/, '')}, overridden by ${variable.name}`
    : (own ?? source.placeOf(...path))
  return `${place}: ${path.length === 0 ? '' : `${path.join('.')}: `}${message}.`
}
