// Relies on: the names and the string escapes in the code that Eta and EJS generate; Nunjucks's `compiler`
// export, the `catch` and the captures that it generates, its loader cache and its mark on named arguments;
// the plugins of Pug, and its call of `pug.attrs`; and the excerpts in the errors of EJS and Pug.
import type { EtaConfig } from 'eta'
import type Nunjucks from 'nunjucks'
import type Pug from 'pug'
import { IrisError } from '../core/errors.js'
import { isRecord } from '../core/helpers.js'

type Data = Record<string, unknown>

function unsupported(engine: string, change: string): never {
  throw new IrisError(
    'IRIS_COMPAT',
    `views: this version of ${engine} ${change}. Install the tested version, which docs/reference/toolchains.md of fastify-iris names.`,
  )
}

/** With `useWith`, data is in scope by name, and this key would replace Eta's own state. */
export function dropEtaNames(data: Data): Data {
  delete data.__eta
  return data
}

/** Eta prints every line end as LF. For a template whose lines end in CRLF, this is a plugin that keeps them. */
export function etaLineEnds(source: string): EtaConfig['plugins'] {
  if (!source.includes('\r\n') || /(?<!\r)\n/.test(source)) return []
  const restore = (text: string): string => text.replace(/\\./g, (each) => (each === '\\n' ? '\\r\\n' : each))
  return [
    { processAST: (tokens) => tokens.map((token) => (typeof token === 'string' ? restore(token) : token)) },
  ]
}

const EJS_NAMES: readonly unknown[] = ['escapeFn', '__append', '__line']

const usesWith = ({ strict, _with = true }: Data): boolean => !strict && Boolean(_with)

/**
 * The object whose keys are an EJS template's names. It has every name but EJS's own, so that a name that is
 * assigned and not declared belongs to this page, and is no global that all requests share.
 */
export function ejsScope(data: Data, options: Data): Data {
  if (!usesWith(options)) return data
  const { localsName = 'locals', outputFunctionName } = options
  return new Proxy(data, {
    has: (_data, name) => !EJS_NAMES.includes(name) && name !== outputFunctionName,
    get: (_data, name: string) =>
      Object.hasOwn(data, name) ? data[name] : name === localsName ? data : (globalThis as Data)[name],
  })
}

/** The EJS options that make a template take `ejsScope` with no copy, and `include` from its data. EJS's own reads the working directory. */
export function ejsOptions(options: Data): Data {
  if (usesWith(options)) return { unsafePrototypeLocals: true }
  // `include` is a parameter too, and may be declared again only in the block that `compileDebug` adds.
  const names = new Set([...((options.destructuredLocals ?? []) as string[]), 'include'])
  return { destructuredLocals: [...names], compileDebug: true }
}

const NUNJUCKS_CATCH = /^ {2}cb\(runtime\.handleError\(e, lineno, colno\)\);$/gm
const NUNJUCKS_CAPTURE_END = /^return output;\n\}\)\(\)/gm
/** What `{% set %}` captures has been escaped already. Other text stays a string, so that an empty one is false. */
const RETURN_MARKUP = 'return /[&<>"\']/.test(output) ? runtime.markSafe(output) : output;\n})()'

/**
 * Compiles a Nunjucks template to the body of a function, in which errors pass through as they were thrown.
 * Otherwise each template on the stack wraps the error again, which takes quadratic time and hides its status.
 */
export function compileNunjucks(
  nunjucks: typeof Nunjucks,
  source: string,
  file: string,
  options: object,
): string {
  const { compiler } = nunjucks as { compiler?: { compile?: (...args: unknown[]) => string } }
  const code =
    compiler?.compile?.(source, [], [], file, options) ?? unsupported('nunjucks', 'exports no compiler')
  const rethrowing = code.replace(NUNJUCKS_CATCH, 'throw e;')
  if (rethrowing === code) unsupported('nunjucks', 'handles errors in an unknown way')
  return rethrowing.replace(NUNJUCKS_CAPTURE_END, RETURN_MARKUP)
}

/** A Nunjucks environment that has only these compiled templates. `resolve` gives the key for a name. */
export function nunjucksEnvironment(
  nunjucks: typeof Nunjucks,
  compiled: ReadonlyMap<string, object>,
  resolve: (from: string, name: string) => string,
  options: object,
): Nunjucks.Environment {
  const loader = {
    cache: {},
    isRelative: () => true,
    resolve,
    getSource: (file: string) =>
      compiled.has(file) ? { src: { type: 'code', obj: compiled.get(file) }, path: file } : null,
  }
  const environment = new nunjucks.Environment(loader as unknown as Nunjucks.ILoader, options)
  // The environment has put a plain object here, in which 'constructor' would be a template.
  loader.cache = Object.create(null) as object
  return environment
}

/** Nunjucks passes named arguments as one object with a marker key. This removes the marker. */
export function plainNunjucksArgument(arg: unknown): unknown {
  if (!isRecord(arg) || !Object.hasOwn(arg, '__keywords')) return arg
  return Object.fromEntries(Object.entries(arg).filter(([key]) => key !== '__keywords'))
}

/** A Pug plugin that reads included templates from `sources`, and never from disk. */
export function pugLoader(
  pug: typeof Pug,
  sources: ReadonlyMap<string, string>,
  extension: string,
  resolve: (name: string, from: string) => string,
): object {
  try {
    const probe = { resolve: () => '/', read: () => '' }
    pug.compile('include probe', { plugins: [probe] } as Pug.Options)
  } catch {
    unsupported('pug', 'does not load templates through a plugin')
  }
  return {
    // Pug would print the source of a template whose name has another ending, such as `nav.v2` or `nav.html`.
    postLex: (tokens: { type: string; val: string }[]) =>
      tokens.map((token) =>
        token.type === 'path' && !/\.(?:pug|jade)$/.test(token.val.trim())
          ? { ...token, val: `${token.val.trim()}.pug` }
          : token,
      ),
    resolve: (name: string, from: string) =>
      resolve(name.endsWith(extension) ? name : name.trim().replace(/\.pug$/, ''), from),
    read: (file: string) => sources.get(file),
  }
}

/** Leaves `&` alone, since the `attributes` of a mixin have been escaped already. Pug writes the class first. */
const ESCAPED_ATTRIBUTES = String.raw`
;pug = ((pug) => ({ ...pug, attrs(all, terse) {
  const escape = (text) => text.replace(/["<>]/g, (mark) => ({ '"': '&quot;', '<': '&lt;', '>': '&gt;' })[mark])
  return Object.keys(all)
    .sort((a, b) => (b === 'class') - (a === 'class'))
    .map((name) => {
      if (/[\s"'<>\/=]/.test(name)) throw new Error('&attributes: ' + JSON.stringify(name) + ' is no name for an attribute')
      return pug.attrs({ [name]: all[name] }, terse).replace(/(?<=^[^=]+=").*(?="$)/s, escape)
    })
    .join('')
} }))(pug);`

/** A Pug plugin that escapes the values of `&attributes(object)`, which Pug prints as they are. */
export const pugAttributeEscaper = {
  postCodeGen: (code: string): string => code + ESCAPED_ATTRIBUTES,
}

const EXCERPT = /([^\n]+):(\d+)\n(?:(?: {4}| >> | {2}> )\d+\|[^\n]*\n)+\n/gy

/**
 * EJS and Pug put an excerpt of each template on the stack in front of an error's message. This removes
 * them, since the message of a 4xx goes to the client, and gives the error with the place of the innermost.
 */
export function takeExcerpts(
  cause: unknown,
  sources: ReadonlyMap<string, string>,
): { cause: unknown; file?: string; line?: number } {
  if (!(cause instanceof Error)) return { cause }
  const last = [...String(cause.message).matchAll(EXCERPT)].at(-1)
  if (last === undefined) return { cause }
  Reflect.set(cause, 'message', cause.message.slice(last.index + last[0].length))
  return sources.has(last[1]!) ? { cause, file: last[1]!, line: Number(last[2]) } : { cause }
}
