import { IrisError } from '../core/errors.js'
import { alternatives, defaultOf, type Shape } from '../schemas/shape.js'
import { isFields } from '../schemas/values.js'
import type { KeyPath } from './data-file.js'
import { bracketed } from './lists.js'
import { Text } from './source.js'

/** An environment variable that can set a key. */
export interface Variable {
  name: string
  path: KeyPath
  shapes: Shape[]
  /** The default of each section around the key, the outermost first. */
  defaults?: readonly (Fallback | undefined)[]
}

type Fallback = () => unknown

/** A key such as `K8S_NODE` is in that case already. */
const upperSnakeCase = (key: string): string =>
  /^[A-Z\d_]+$/.test(key)
    ? key
    : key
        .replace(/([a-z\d])([A-Z])/g, '$1_$2')
        .replace(/[^a-z\d]+/gi, '_')
        .toUpperCase()

/** The name of a key's variable, without the prefix. */
export const bareName = (path: KeyPath): string => path.map(upperSnakeCase).join('_')

/** One for each key that the schema declares, a section's before those of its keys. */
export function variablesOf(root: Shape, prefix: string): Variable[] {
  const found: Variable[] = []
  function visit(
    shapes: Shape[],
    path: KeyPath,
    around: readonly Shape[],
    defaults: readonly (Fallback | undefined)[],
  ): void {
    const objects = shapes
      .filter((shape) => shape.kind === 'object')
      .filter((shape) => !around.includes(shape))
    const fields = objects.flatMap((shape) => shape.fields)
    for (const key of new Set(fields.map((field) => field.key))) {
      const own = fields.filter((field) => field.key === key).map(({ shape }) => shape)
      const named = own.map(({ schema }) => schema.env).find((name) => typeof name === 'string')
      const name = named ?? prefix + bareName([...path, key])
      const variable = { name, path: [...path, key], shapes: own.flatMap(alternatives), defaults }
      found.push(variable)
      // A variable may choose another branch of a union than the default has.
      const isUnion = variable.shapes.filter(({ kind }) => kind === 'object').length > 1
      visit(
        variable.shapes,
        variable.path,
        [...around, ...objects],
        [...defaults, isUnion ? undefined : defaultOf(own[0]!)],
      )
    }
  }
  visit(alternatives(root), [], [], [undefined])
  return found
}

/** Gives the tree with the values of the variables that are set, and those variables. */
export function override(
  tree: unknown,
  variables: readonly Variable[],
  read: (variable: Variable) => Text | undefined,
): { tree: unknown; applied: Variable[] } {
  const applied: Variable[] = []
  for (const variable of variables) {
    const { name, path, shapes, defaults = [] } = variable
    const value = read(variable)
    if (value === undefined || (value.text.trim() === '' && !shapes.some(isTextual))) continue
    const twin = applied.find((other) => other.name === name)
    if (twin !== undefined && ![twin, variable].every(isNamed)) {
      const keys = `'${twin.path.join('.')}' and '${path.join('.')}'`
      const advice = "Give one of them its own { env: 'NAME' }"
      throw new IrisError('IRIS_CONFIG', `${name} could mean ${keys}. ${advice}.`)
    }
    tree = withValue(tree, path, parsed(value, shapes), defaults)
    applied.push(variable)
  }
  return { tree, applied }
}

const isTextual = ({ kind }: Shape): boolean => kind === 'string' || kind === 'any'
export const isNamed = ({ name, shapes }: Variable): boolean =>
  shapes.some(({ schema }) => schema.env === name)

/** What Kubernetes puts in `NAME_PORT` for each Service of a pod's namespace. */
const SERVICE_LINK = /^(?:tcp|udp|sctp):\/\/(?:[\d.]+|\[[\da-f:]+\]):\d+$/

/** With no prefix, a key such as `http_proxy` is also set under its own spelling, as it is in a .env file. */
export function asSpelledIn(env: object, variable: Variable): Variable {
  const [key, inner] = variable.path as [string, string?]
  const isOwn = inner === undefined && variable.name === bareName([key]) && !isNamed(variable)
  return isOwn && !Object.hasOwn(env, variable.name) && Object.hasOwn(env, key)
    ? { ...variable, name: key }
    : variable
}

/** The value of a variable in the real environment. */
export function valueIn(
  env: Readonly<Record<string, string | undefined>>,
  variable: Variable,
): Text | undefined {
  const { name, shapes } = variable
  const text = env[name]
  if (text === undefined) return undefined
  const isWanted = isNamed(variable) && shapes.some(isTextual)
  if (isWanted || !name.endsWith('_PORT') || !SERVICE_LINK.test(text)) return new Text(text)
  const service = name.slice(0, -'_PORT'.length).toLowerCase().replaceAll('_', '-')
  const cause = `${name} holds an address, which Kubernetes sets for a Service named '${service}'`
  return new Text(
    text,
    `${cause}. Set ${name} yourself, give the pod 'enableServiceLinks: false', or choose another envPrefix`,
  )
}

/** JSON is parsed at once, since another variable may set a key inside it. */
function parsed(value: Text, shapes: readonly Shape[]): unknown {
  const isComposite = shapes.some(({ kind }) => kind === 'object' || kind === 'array' || kind === 'tuple')
  // An IPv6 address opens with a bracket too.
  if (value.ambiguity || !isComposite || !/^\s*(\{|\[(?![\da-f]*:))/i.test(value.text)) return value
  try {
    return JSON.parse(value.text)
  } catch {
    return new Text(value.text, 'It starts as JSON, and is not valid JSON')
  }
}

/** Copies on the way down, since a YAML alias puts one object in several places. An absent section starts as its default. */
function withValue(
  given: unknown,
  [key, ...rest]: KeyPath,
  value: unknown,
  [fallback, ...inner]: readonly (Fallback | undefined)[],
): unknown {
  if (key === undefined) return value
  const tree = given ?? fallback?.()
  const isOneLine = tree instanceof Text && tree.ambiguity === undefined && tree.text.trim().startsWith('{')
  const section = isOneLine ? bracketed(tree.text.trim()) : tree
  // A fault of the section must not be lost under one of its keys.
  if (section instanceof Text && section.ambiguity !== undefined) return section
  const fields = isFields(section) ? section : {}
  return {
    ...fields,
    [key]: withValue(Object.hasOwn(fields, key) ? fields[key] : undefined, rest, value, inner),
  }
}
