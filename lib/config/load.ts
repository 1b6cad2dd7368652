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
import type { KeyPath } from './data-file.js'
import { readEnvFile } from './env-file.js'
import { asSpelledIn, override, valueIn, variablesOf, type Variable } from './environment.js'
import { isEnvFile, readConfigFile } from './formats.js'
import type { ConfigFile, ConfigFault } from './source.js'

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
  return load('loadConfig', schema, absolutePath(file), options.envPrefix ?? 'APP_', options)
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
  return load(
    'loadEnv',
    schema,
    file === false ? undefined : absolutePath(file),
    options.envPrefix ?? '',
    options,
  )
}

function load(
  owner: 'loadConfig' | 'loadEnv',
  schema: AnySchema,
  file: string | undefined,
  envPrefix: string,
  { env = process.env }: ConfigOptions,
): unknown {
  const binder = new SchemaCompiler().binder(schema, `The schema of ${owner}`, undefined, true)
  const { shape } = binder
  const prefix = envPrefix.replace(/(?<=[^_])$/, '_')
  const declared = variablesOf(shape, prefix)
  const isKeyless = owner === 'loadEnv' && declared.length === 0
  const unfit =
    shape.library?.lacksJsonSchema ?? (isKeyless && 'it must be an object, with a key for each variable')
  if (unfit) throw new IrisError('IRIS_SCHEMA', `The schema of ${owner} cannot be used: ${unfit}.`)

  const name = file ?? ENVIRONMENT
  let source: ConfigFile = { value: {}, placeOf: () => name }
  if (file !== undefined)
    source =
      owner === 'loadEnv' || isEnvFile(file)
        ? readEnvFile(file, shape, declared, prefix)
        : readConfigFile(file)
  const written = source.value ?? {}
  if (!isFields(written) && alternatives(shape).every(({ kind }) => kind === 'object')) {
    const hint = typeof written === 'string' ? " Write 'key: value', with a space after the colon." : ''
    throw new IrisError('IRIS_CONFIG', `${name}: expected keys with values at the top.${hint}`)
  }

  const variables = env === false ? [] : declared.map((variable) => asSpelledIn(env, variable))
  const { tree, applied } = override(written, variables, (variable) => valueIn(env || {}, variable))
  const faults = [...(source.faults ?? [])]
  let value: unknown
  try {
    value = binder.bind(coerce(tree, shape, source, faults), 'typed')
  } catch (cause) {
    if (!(cause instanceof RangeError)) throw cause
    throw new IrisError('IRIS_CONFIG', `${name}: ${cause.message}.`)
  }
  const explained = faults.slice(0, MAX_FAULTS)
  for (const { pointer, keyword, message } of value instanceof ValidationFailure ? value.issues : []) {
    const path = pointer.split('/').slice(1).map(fromPointerStep)
    if (explained.some((fault) => isWithin(path, fault.path))) continue
    const variable = variables.find(
      (each) => keyword === 'required' && each.path.join('.') === path.join('.'),
    )
    faults.push({ path, message: variable ? `${message}. ${adviceFor(owner, variable)}` : message })
  }
  if (faults.length === 0) return value

  /** Values stay out of the message, since some are secrets. */
  function describe({ path, message }: ConfigFault): string {
    const variable = applied.findLast((each) => isWithin(path, each.path))
    if (variable && file === undefined)
      return `${name}: ${[variable.name, ...path.slice(variable.path.length)].join('.')}: ${message}.`
    const place = variable ? `${name}, overridden by ${variable.name}` : source.placeOf(...path)
    return `${place}: ${path.length === 0 ? '' : `${path.join('.')}: `}${message}.`
  }
  throw new IrisError('IRIS_CONFIG', faults.slice(0, MAX_FAULTS).map(describe).join('\n'))
}

const isWithin = (path: KeyPath, outer: KeyPath): boolean => outer.every((key, index) => key === path[index])

function adviceFor(owner: string, { name }: Variable): string {
  return owner === 'loadEnv'
    ? `Set ${name} in the environment, or in a .env file`
    : `Set it in the file, or as ${name}`
}
