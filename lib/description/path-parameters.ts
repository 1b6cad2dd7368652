import { escapeRegExp } from '../core/helpers.js'
import {
  isParameter,
  NATIVE_PARAMETER,
  parseTemplate,
  splitArguments,
  type Parameter,
} from '../paths/template.js'
import { BUILT_IN_TYPES } from '../paths/types.js'
import type { Json, Path, PathParameter } from './model.js'

const REST = { type: 'string', description: 'The rest of the path, which may hold slashes' }

const TYPES: Readonly<Record<string, Json>> = {
  path: REST,
  alphabetical: { type: 'string', pattern: '^[A-Za-z ]+$' },
  file: { type: 'string', pattern: String.raw`^[\w.-]+$` },
  uuid: { type: 'string', format: 'uuid' },
  mail: { type: 'string', format: 'email' },
  email: { type: 'string', format: 'email' },
  bool: { type: 'boolean' },
  weekday: { type: 'integer', minimum: 0, maximum: 6, description: 'A day of the week, from 0 for Sunday' },
}

/** The paths that a route answers. OpenAPI has no optional parameter, so one that ends in `:name?` is two. */
export function pathsOf(template: string): Path[] {
  const parameters: PathParameter[] = []
  const add = (parameter: PathParameter): string => {
    parameters.push(parameter)
    return `{${parameter.name}}`
  }
  let isOptional = false
  const parts = parseTemplate(template).map((segment) => {
    if (isParameter(segment)) {
      const { name, status } = segment
      if (segment.type === 'date') return dateParts(segment).map(add).join('/')
      return add({ name, key: name, schema: schemaOf(segment), status })
    }
    return segment.replace(NATIVE_PARAMETER, (text, name?: string, pattern?: string, mark?: string) => {
      if (text === '::') return ':'
      if (name === undefined) return add({ name: 'wildcard', key: '*', schema: REST })
      isOptional = mark !== undefined
      return add({ name, key: name, schema: { type: 'string', pattern: pattern && anchored(pattern) } })
    })
  })
  const whole = { text: parts.join('/') || '/', parameters }
  return isOptional
    ? [{ text: parts.slice(0, -1).join('/') || '/', parameters: parameters.slice(0, -1) }, whole]
    : [whole]
}

/** A date fills three segments, and a client would encode the slashes in one value. */
function dateParts({ name, status }: Parameter): PathParameter[] {
  return Object.entries({ year: '2020', month: '02', day: '29' }).map(([part, example]) => ({
    name: `${name}_${part}`,
    key: `${name} ${part}`,
    schema: { type: 'string', pattern: `^\\d{${example.length}}$`, examples: [example] },
    status,
  }))
}

function anchored(pattern: string): string {
  return `^(?:${pattern})$`
}

function schemaOf({ type, calls }: Parameter): Json {
  const { family, range } = BUILT_IN_TYPES.get(type) ?? {}
  const schema: Json = { type: 'string', ...(range === undefined ? TYPES[type] : integer(type, range)) }
  // The types and functions that JSON Schema cannot express go into the description.
  const inWords = family === undefined ? [type] : []
  for (const { name, args } of calls) {
    const keywords = family === 'integer' || family === 'text' ? keywordsFor(name, args, family) : undefined
    if (keywords === undefined) inWords.push(`${name}(${args})`)
    else if (keywords.pattern !== undefined && schema.pattern !== undefined)
      schema.allOf = [...((schema.allOf ?? []) as Json[]), keywords]
    else Object.assign(schema, keywords)
  }
  if (inWords.length > 0) schema.description = `Must pass \`${inWords.join(' ')}\``
  return schema
}

/** Leaves out bounds at or beyond 2^53, which JSON cannot state exactly. */
function integer(type: string, range: readonly bigint[]): Json {
  const [minimum, maximum] = range
    .map(Number)
    .map((bound) => (Math.abs(bound) < 2 ** 53 - 1 ? bound : undefined))
  return { type: 'integer', format: /^u?int(?:32|64)$/.test(type) ? type : undefined, minimum, maximum }
}

function keywordsFor(name: string, args: string, family: 'integer' | 'text'): Json | undefined {
  const isText = family === 'text'
  const [low, high] = isText ? ['minLength', 'maxLength'] : ['minimum', 'maximum']
  const numbers = splitArguments(args).map(Number)
  const literal = escapeRegExp(args)
  switch (name) {
    case 'min':
      return { [low]: numbers[0] }
    case 'max':
      return { [high]: numbers[0] }
    case 'range':
      return { [low]: numbers[0], [high]: numbers[1] }
    case 'eq':
      return { enum: isText ? [args] : numbers }
    case 'eqor':
      return { enum: isText ? splitArguments(args) : numbers }
  }
  if (!isText) return undefined
  if (name === 'regexp') return isPortable(args) ? { pattern: anchored(args) } : undefined
  const pattern = { prefix: `^${literal}`, suffix: `${literal}$`, contains: literal }[name]
  return typeof pattern === 'string' ? { pattern } : undefined
}

/** Whether a pattern in Go's syntax, which templates use, is also valid in JavaScript's, which JSON Schema uses. */
function isPortable(pattern: string): boolean {
  try {
    return !pattern.includes('[:') && new RegExp(pattern, 'u') instanceof RegExp
  } catch {
    return false
  }
}
