import { IrisError } from '../core/errors.js'

/** `{name:type fn(args) else status}` */
export interface Parameter {
  name: string
  /** An alias is replaced by the type's own name. */
  type: string
  /** Whether the type was written, or is `string` by default. */
  typed: boolean
  calls: { name: string; args: string }[]
  status: number | undefined
}

/** A parameter, or text in Fastify's own syntax, which may hold `:name` and `*`. */
export type Segment = Parameter | string

const ALIASES = new Map([
  ['number', 'int'],
  ['long', 'int64'],
  ['boolean', 'bool'],
  ['uuidv4', 'uuid'],
])

export function canonicalType(name: string): string {
  return ALIASES.get(name) ?? name
}

export function isParameter(segment: Segment): segment is Parameter {
  return typeof segment !== 'string'
}

/** Whether the parameter takes any text, and so is tried after those that test it. */
export function isPlainText({ type, calls }: Parameter): boolean {
  return (type === 'string' || type === 'path') && calls.length === 0
}

/** Whether the parameter runs to the end of the path. */
export function takesRest({ type }: Parameter): boolean {
  return type === 'path' || type === 'date'
}

/** Splits a path at its slashes. The text before the first slash is segment 0. */
export function parseTemplate(path: string): Segment[] {
  if (isLiteral(path)) return path.split('/')
  const reader = new TemplateReader(path)
  const segments = [reader.segment()]
  while (reader.take(/\//y) !== undefined) segments.push(reader.segment())

  const names = parameterNames(segments)
  for (const [index, segment] of segments.entries()) {
    if (!isParameter(segment)) continue
    const { name, type } = segment
    if (names.indexOf(name) !== names.lastIndexOf(name)) reader.fail(`two parameters are named '${name}'`)
    if (takesRest(segment) && index < segments.length - 1) reader.fail(`a ${type} parameter must come last`)
  }
  return segments
}

/** The name of the parameter that takes the rest of the path, if there is one. */
export function restNameOf(segments: readonly Segment[]): string | undefined {
  const last = segments.at(-1) ?? ''
  if (isParameter(last)) return last.type === 'path' ? last.name : undefined
  return last.endsWith('*') ? '*' : undefined
}

/** A doubled colon, which is a literal one; or `:name` with its pattern and `?`; or `*`. */
export const NATIVE_PARAMETER = /::|:([^-.(?:/]+)(?:\((.*?)\)(?=$|[-.?/]))?(\?(?=\/?$))?|\*$/g

/** The names of a segment's parameters in Fastify's own syntax. */
export function nativeNames(segment: Segment): string[] {
  if (isParameter(segment) || isLiteral(segment)) return []
  return [...segment.matchAll(NATIVE_PARAMETER)].flatMap(([text, name = '*']) => (text === '::' ? [] : name))
}

/** A segment's fixed text. If it has parameters, `start` comes before the first and `end` after the last. */
export type FixedText = [start: string, end: string | undefined]

const TEMPLATE_PARAMETER = /(?<=^|\/)\{[^(}]*(?:\(.*?\)[\s\w]*)?\}(?=\/|$)/g

/** The fixed text of each segment of a path in either syntax. Unlike `parseTemplate`, it takes any text. */
export function fixedTextsOf(path: string): FixedText[] {
  const marked = path
    .replace(TEMPLATE_PARAMETER, '\0')
    .replace(NATIVE_PARAMETER, (text) => (text === '::' ? ':' : '\0'))
  return marked.split('/').map((segment) => {
    const [start, ...others] = segment.split('\0')
    return [start!, others.at(-1)]
  })
}

/** Whether a decoded segment of a URL has the fixed text. */
export function fitsText([start, end]: FixedText, part: string): boolean {
  return end === undefined ? part === start : part !== '' && part.startsWith(start) && part.endsWith(end)
}

/** Every parameter's name, in order, in either syntax. */
export function parameterNames(segments: readonly Segment[]): string[] {
  return segments.flatMap((segment) => (isParameter(segment) ? [segment.name] : nativeNames(segment)))
}

/** `parameterNames` for a path that is not yet parsed. */
export function namesInPath(path: string): string[] {
  return isLiteral(path) ? [] : parameterNames(parseTemplate(path))
}

function isLiteral(path: string): boolean {
  return !/[{}:*]/.test(path)
}

/** A parameter's type and functions, as text. It is equal for two parameters that accept the same text. */
export function conditionOf({ type, calls }: Parameter): string {
  return [type, ...calls.map(({ name, args }) => `${name}(${args})`)].join(' ')
}

/** A key that is equal for two paths that would answer the same requests. */
export function pathKeyOf(segments: readonly Segment[]): string {
  return segments
    .map((segment) => {
      if (isParameter(segment)) return `{${conditionOf(segment)}}`
      return segment === '*' ? '{path}' : /^:\w+$/.test(segment) ? '{string}' : segment
    })
    .join('/')
}

/** Joins as Fastify does, with one slash between the parts. */
export function joinPaths(prefix: string, path: string): string {
  if (path === '' || prefix === '') return prefix + path
  return `${prefix.replace(/\/$/, '')}/${path.replace(/^\//, '')}`
}

class TemplateReader {
  #index = 0

  constructor(private readonly path: string) {}

  fail(problem: string): never {
    throw new IrisError(
      'IRIS_PATH_SYNTAX',
      `Path '${this.path}': ${problem}. A parameter fills a whole segment: {name:type fn(args) else status}.`,
    )
  }

  take(pattern: RegExp): string | undefined {
    pattern.lastIndex = this.#index
    const match = pattern.exec(this.path)
    if (match === null) return undefined
    this.#index = pattern.lastIndex
    return match[1] ?? match[0]
  }

  segment(): Segment {
    this.#refuseNamedWildcard()
    return this.take(/\{/y) === undefined ? this.#nativeSegment() : this.#parameter()
  }

  /** Express and Gin write the rest of a path as `*name` or `{*name}`. */
  #refuseNamedWildcard(): void {
    const before = this.path.slice(0, this.#index)
    const name = this.take(/\{?\*([A-Za-z_]\w*)\}?(?=\/|$)/y)
    if (name !== undefined) this.fail(`'*' takes no name, so write '${before}{${name}:path}'`)
  }

  #nativeSegment(): string {
    const start = this.#index
    while (this.take(/::|[^/{}:]+|:[^/{}:(]*/y) !== undefined) {
      const isNamed = /(?<!:):[^:]*$/.test(this.path.slice(start, this.#index))
      if (isNamed && this.take(/\(/y) !== undefined) this.#arguments(true)
    }
    if (this.take(/[{}]/y) !== undefined)
      this.fail(`a brace stands inside a segment, at character ${this.#index}`)
    return this.path.slice(start, this.#index)
  }

  #parameter(): Parameter {
    const name =
      this.take(/\s*([A-Za-z_]\w*)/y) ?? this.fail('a parameter needs a name of letters, digits and _')
    if (name === '__proto__') this.fail("'__proto__' cannot name a parameter")
    const type = this.take(/\s*:\s*([A-Za-z_]\w*)/y)
    const calls: Parameter['calls'] = []
    for (let call; (call = this.take(/\s+([A-Za-z_]\w*)\(/y)) !== undefined;) {
      calls.push({ name: call, args: this.#arguments(call === 'regexp') })
    }
    const status = this.take(/\s+else\s+(\d+)/y)
    if (status !== undefined && !/^[45]\d\d$/.test(status)) this.fail("'else' needs a status from 400 to 599")
    if (this.take(/\s*\}(?=\/|$)/y) === undefined) {
      this.fail(`cannot read parameter '${name}' from character ${this.#index + 1}`)
    }
    return {
      name,
      type: canonicalType(type ?? 'string'),
      typed: type !== undefined,
      calls,
      status: status === undefined ? undefined : Number(status),
    }
  }

  /** Reads up to the closing parenthesis. In a pattern, escaped ones and those in a class do not count. */
  #arguments(isPattern: boolean): string {
    const start = this.#index
    const token = isPattern ? /\\.|\[\^?\]?(?:\\.|\[:\w+:\]|[^\]\\])*\]|[^]/y : /[^]/y
    for (let depth = 1; depth > 0;) {
      const text = this.take(token) ?? this.fail(`the parenthesis at character ${start} is not closed`)
      if (text === '(') depth++
      else if (text === ')') depth--
    }
    return this.path.slice(start, this.#index - 1)
  }
}

/** `a, b` and `[a, b]` are both two arguments. */
export function splitArguments(args: string): string[] {
  const list = args.trim().replace(/^\[(.*)\]$/s, '$1')
  return list.trim() === '' ? [] : list.split(',').map((arg) => arg.trim())
}

export type UrlParams = Readonly<Record<string, unknown>>

export type QueryValue = string | number | bigint | boolean | Date | null | undefined
export type UrlQuery = Readonly<Record<string, QueryValue | readonly QueryValue[]>>

/** The path from its first template parameter on, if it has one. Unlike `parseTemplate`, it takes any text. */
export function templateIn(path: string): string | undefined {
  return /(?<=^|\/)\{[A-Za-z_].*/.exec(path)?.[0]
}
