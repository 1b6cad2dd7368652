import { IrisError } from '../core/errors.js'
import { alternatives, type Shape } from '../schemas/shape.js'
import { memberShapes } from './coerce.js'
import { parseDotenv } from './dotenv.js'
import { bareName, isNamed, override, type Variable } from './environment.js'
import { isWithin, placeholdersIn, unexpanded, type Fault } from './faults.js'
import type { ConfigFile } from './formats.js'
import { readText } from './text-file.js'
import { Text } from './text-values.js'

/** Reads a `.env` file, and gives each of its variables to the key that it names. */
export function readEnvFile(
  file: string,
  root: Shape,
  variables: readonly Variable[],
  prefix: string,
): ConfigFile {
  const assignments = parseDotenv(readText(file), file)
  const faults: Fault[] = []

  // A file is the app's own, so it may leave the prefix out.
  const named = variables.flatMap((variable): Variable[] => {
    const bare = bareName(variable.path)
    const mayBeBare = !isNamed(variable) && !variables.some(({ name }) => name === bare)
    const name = mayBeBare && !assignments.has(variable.name) ? bare : variable.name
    return assignments.has(name) ? [{ ...variable, name, place: assignments.get(name)!.place }] : []
  })
  const others = [...assignments.keys()].filter((name) => !named.some((variable) => variable.name === name))
  const isKey = (name: string): boolean =>
    memberShapes(alternatives(root), name).length > 0 && !named.some(({ path }) => path[0] === name)
  const keys = others.filter(isKey)

  // Other programs, such as Docker Compose, may share the file. A name of ours in the wrong case is not theirs.
  const isMistake = (name: string): boolean => {
    const upper = name.toUpperCase()
    if (prefix !== '' && upper.startsWith(prefix.toUpperCase())) return true
    return name !== upper && variables.some((each) => each.name === upper || each.name === prefix + upper)
  }
  for (const name of others.filter((each) => !isKey(each) && isMistake(each))) {
    const message = `Unknown variable. The variables are: ${variables.map((each) => each.name).join(', ')}`
    faults.push({ path: [name], message, place: assignments.get(name)!.place })
  }

  const used = [...keys.map((name) => ({ name, path: [name] })), ...named]
  for (const { name, path } of used) {
    const { expandable, isRepeated, place } = assignments.get(name)!
    if (isRepeated)
      throw new IrisError('IRIS_FILE_SYNTAX', `${place}: invalid .env file: ${name} is set twice.`)
    if (placeholdersIn(expandable).length > 0) faults.push(unexpanded(path))
  }

  const texts = Object.fromEntries([...assignments].map(([name, { text }]) => [name, text]))
  const { tree } = override(Object.fromEntries(keys.map((key) => [key, new Text(texts[key]!)])), named, texts)
  function placeOf(...path: readonly (string | number)[]): string {
    const setter = used.findLast((each) => isWithin(path.map(String), each.path))
    return setter === undefined ? file : assignments.get(setter.name)!.place
  }
  return { value: tree, placeOf, faults }
}
