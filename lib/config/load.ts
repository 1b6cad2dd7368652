import { statSync } from 'node:fs'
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

export interface EnvOptions extends ConfigOptions {
  /** What the names of the variables start with. Default: nothing. */
  envPrefix?: string
  /** A file in the format of `.env`, which must exist, or false for none. Default: `.env`, if there is one. */
  file?: FilePath | false
}

const rules: Rules<ConfigOptions> = { envPrefix: is.string, env: is.either(is.object, is.oneOf(false)) }

const MAX_FAULTS = 20
const ENVIRONMENT = 'The environment'
const NO_FILE: ConfigFile = { value: {}, faults: [], placeOf: () => ENVIRONMENT }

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
  return load('loadConfig', schema, absolutePath(file), {
    ...options,
    envPrefix: options.envPrefix ?? 'APP_',
  })
}

/**
 * Reads the environment, and `.env` if there is one, and checks the result against the schema. The environment
 * wins, and `process.env` is not changed.
 *
 * @example
 * const { PORT } = loadEnv(Type.Object({ PORT: Type.Integer({ default: 8080 }) }))
 */
export function loadEnv<Schema extends OwnSchema>(schema: Schema, options?: EnvOptions): InferOwn<Schema>
/** The same, with a schema of any other library. */
export function loadEnv<const Schema extends AnySchema>(schema: Schema, options?: EnvOptions): Infer<Schema>
export function loadEnv(schema: AnySchema, options: EnvOptions = {}): unknown {
  checkOptions('loadEnv', options, { ...rules, file: is.either(isFilePath, is.oneOf(false)) })
  // A folder named .env is a Python environment.
  const { file = statSync('.env', { throwIfNoEntry: false })?.isDirectory() === false && '.env' } = options
  return load('loadEnv', schema, file === false ? undefined : absolutePath(file), options)
}

function load(
  owner: 'loadConfig' | 'loadEnv',
  schema: AnySchema,
  file: string | undefined,
  { envPrefix = '', env = process.env }: ConfigOptions,
): unknown {
  const binder = new SchemaCompiler().binder(schema, `The schema of ${owner}`, undefined, true)
  const { lacksJsonSchema } = binder.shape.library ?? {}
  if (lacksJsonSchema !== undefined)
    throw new IrisError('IRIS_SCHEMA', `The schema of ${owner} cannot be used: ${lacksJsonSchema}.`)
  const name = file ?? ENVIRONMENT
  const prefix = envPrefix.replace(/(?<=[^_])$/, '_')
  const declared = variablesOf(binder.shape, prefix)
  if (owner === 'loadEnv' && declared.length === 0)
    throw new IrisError(
      'IRIS_SCHEMA',
      'The schema of loadEnv must be an object, with a key for each variable.',
    )
  let source = NO_FILE
  if (file !== undefined)
    source =
      owner === 'loadEnv' || isEnvFile(file)
        ? readEnvFile(file, binder.shape, declared, prefix)
        : readConfigFile(file)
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
    faults.push({ path, message: variable ? `${message}. ${adviceFor(owner, variable)}` : message })
  }
  if (faults.length === 0) return value
  const lines = faults.slice(0, MAX_FAULTS).map((fault) => describe(fault, source, applied))
  throw new IrisError('IRIS_CONFIG', lines.join('\n'))
}

function adviceFor(owner: string, { name }: Variable): string {
  return owner === 'loadEnv'
    ? `Set ${name} in the environment, or in a .env file`
    : `Set it in the file, or as ${name}`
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
  if (variable && source === NO_FILE)
    return `${ENVIRONMENT}: ${[variable.name, ...path.slice(variable.path.length)].join('.')}: ${message}.`
  const place = variable
    ? `${source.placeOf().replace(/:\d+$/, '')}, overridden by ${variable.name}`
    : (own ?? source.placeOf(...path))
  return `${place}: ${path.length === 0 ? '' : `${path.join('.')}: `}${message}.`
}
