import { IrisError } from '../core/errors.js'
import { alternatives, ANY, type Shape } from '../schemas/shape.js'
import { memberShapes } from './coerce.js'
import { placesIn } from './data-file.js'
import { bareName, isNamed, override, type Variable } from './environment.js'
import { Text, unexpanded, type ConfigFile } from './source.js'
import { positionAt, readText } from './text-file.js'

interface Assignment {
  value: Text
  offset: number
  /** Whether an earlier line has the same name. */
  isRepeated: boolean
}

const COMMENT = String.raw`[^\S\n]*(?:#[^\n]*)?`
const NAME = String.raw`[^\S\n]*(?:export[^\S\n]+)?(?<name>[\p{L}\d_][\p{L}\d_.-]*)[^\S\n]*=`
const QUOTED = String.raw`[^\S\n]*(?:"(?<double>(?:\\[^]|[^"\\])*)"|(?<quote>['\x60])(?<literal>(?:(?!\k<quote>)[^])*)\k<quote>)`
const BARE = String.raw`(?![^\S\n]*["'\x60“‘„])(?<bare>[^\n]*)`
const LINE = new RegExp(String.raw`(?:${NAME}(?:${QUOTED}${COMMENT}|${BARE})|${COMMENT})(?:\n|$)`, 'uy')
const ESCAPES: Record<string, string> = { n: '\n', r: '\r', '"': '"', '\\': '\\', $: '$' }

const RULES =
  'expected NAME=value, or a comment that starts with #. A quoted value has straight quotes, of a kind that it does not hold, and no text after them'

function invalid(file: string, text: string, offset: number, cause: string): IrisError {
  return new IrisError(
    'IRIS_FILE_SYNTAX',
    `${file}:${positionAt(text, offset).line}: invalid .env file: ${cause}.`,
  )
}

/** `dotenv` and Node's `parseEnv` would skip a line that they cannot read, and end a password at its `#`. */
function parseDotenv(text: string, file: string): Map<string, Assignment> {
  const assignments = new Map<string, Assignment>()
  for (LINE.lastIndex = 0; LINE.lastIndex < text.length;) {
    const offset = LINE.lastIndex
    const line = LINE.exec(text)
    if (line === null) throw invalid(file, text, offset, RULES)
    const { name, double, literal, bare } = line.groups!
    if (name === undefined) continue
    const escaped = double?.replace(/\\(.)/g, (escape, sign: string) => ESCAPES[sign] ?? escape)
    const value = escaped ?? literal ?? bare!.replace(/\s#.*/s, '').trim()
    const expandable = double?.replace(/\\./g, ' ') ?? (literal === undefined ? value : '')
    const isRepeated = assignments.has(name)
    assignments.set(name, { value: new Text(value, unexpanded(expandable, expandable)), offset, isRepeated })
  }
  return assignments
}

/** Reads a `.env` file, and gives each of its variables to the key that it names. */
export function readEnvFile(
  file: string,
  root: Shape,
  variables: readonly Variable[],
  prefix: string,
): ConfigFile {
  const text = readText(file)
  const assignments = parseDotenv(text, file)

  // A file is the app's own, so it may leave the prefix out.
  const named = variables.flatMap((variable): Variable[] => {
    const bare = bareName(variable.path)
    const mayBeBare = !isNamed(variable) && !variables.some(({ name }) => name === bare)
    const name = mayBeBare && !assignments.has(variable.name) ? bare : variable.name
    return assignments.has(name) ? [{ ...variable, name }] : []
  })
  const others = [...assignments.keys()].filter((name) => !named.some((variable) => variable.name === name))
  const isKey = (name: string): boolean =>
    memberShapes(alternatives(root), name).length > 0 && !named.some(({ path }) => path[0] === name)
  const used = [...others.filter(isKey).map((name) => ({ name, path: [name], shapes: [ANY] })), ...named]

  const offsets = new Map(others.map((name) => [JSON.stringify([name]), assignments.get(name)!.offset]))
  for (const { name, path } of used) {
    const { isRepeated, offset } = assignments.get(name)!
    if (isRepeated) throw invalid(file, text, offset, `${name} is set twice`)
    offsets.set(JSON.stringify(path), offset)
  }

  // Other programs, such as Docker Compose, may share the file. A name of ours in the wrong case is not theirs.
  const isMistake = (name: string): boolean => {
    const upper = name.toUpperCase()
    if (prefix !== '' && upper.startsWith(prefix.toUpperCase())) return true
    return name !== upper && variables.some((each) => each.name === upper || each.name === prefix + upper)
  }
  const message = `Unknown variable. The variables are: ${variables.map((each) => each.name).join(', ')}`
  return {
    value: override({}, used, ({ name }) => assignments.get(name)!.value).tree,
    placeOf: placesIn(file, text, () => offsets),
    faults: others
      .filter((name) => !isKey(name) && isMistake(name))
      .map((name) => ({ path: [name], message })),
  }
}
