import { util } from '../core/node-modules.js'
import type { Class } from '../injection/token.js'
import { isParameter, namesInPath, parseTemplate, restNameOf, type Parameter } from '../paths/template.js'
import { valueClassOf } from '../paths/types.js'
import { BY, BY_WILDCARD, type NamedSegment } from './method-names.js'
import { arrange, shownBy, type Signature } from './signature.js'
import type { Fail, Source } from './sources.js'

/** The prefixes and templates that a controller gives to the paths of its methods. */
export interface PathContext {
  /** The whole prefix, those of groups included. Its parameters can be asked for by name. */
  prefix: string
  /** The controller's own part of the prefix. Its parameters go to undecorated arguments too. */
  ownPrefix: string
  by: readonly string[]
}

/** An argument that takes a path parameter. */
interface PathArgument {
  index: number
  /** The text of its `Param`, if it has one. */
  stated: string | undefined
  /** Its class, where the compiler emitted that. */
  emitted: unknown
  /** Its parameter, which for a `By` is known only with the template. */
  name: string | undefined
}

const TYPE_OF_CLASS = new Map<unknown, string>([
  [Number, 'int'],
  [String, 'string'],
  [Boolean, 'bool'],
  [BigInt, 'int64'],
  [Date, 'date'],
])

/** Works out a method's path, and a source for each of its arguments. `inSchemas` are the parameters that its schemas name. */
export function bindPath(
  signature: Signature,
  inSchemas: readonly string[],
  route: string | readonly NamedSegment[],
  { prefix, ownPrefix, by }: PathContext,
  fail: Fail,
): { path: string; sources: Source[] } {
  const [written, segments] = typeof route === 'string' ? [route, []] : ['', [...route]]
  const known = namesInPath(prefix + written)
  const named = signature.sources.flatMap((each) => (each?.kind === 'param' ? nameIn(each.text, fail) : []))
  const free = namesInPath(ownPrefix + written).filter((name) => !named.includes(name))
  const bys = countBys(segments)
  const namedBys = new Set(named.filter((name) => !known.includes(name))).size
  const endsInBy = segments.at(-1) === BY
  const read = [...named, ...inSchemas]
  const hasUnread =
    bys > new Set(read.filter((name) => !known.includes(name))).size ||
    namesInPath(written).some((name) => !read.includes(name))
  const seesRequest = signature.sources.some((each) => each?.kind === 'request' || each?.kind === 'custom')
  const needsArgument = hasUnread && (signature.isList || !seesRequest)

  const sources = arrange(signature, {
    count: free.length + Math.max(bys - namedBys, 0),
    spare: endsInBy ? (namedBys > 0 ? 0 : Math.max(by.length - bys, 0)) : undefined,
    needsArgument,
    isAllNamed: read.length > 0 && !hasUnread && free.every((name) => read.includes(name)),
    startsInPrefix: namesInPath(ownPrefix).some((name) => free.includes(name)),
  })
  if (sources === undefined) {
    const ofBy = by.slice(0, endsInBy ? undefined : bys).map((each) => nameIn(each, fail))
    const unnamed = [...free, ...ofBy].filter((name) => !named.includes(name))
    return fail(
      'IRIS_ARGUMENT',
      "its arguments cannot be counted, since a default or a wrapper's (...args) may hide some. Take every parameter " +
        'of the path, with no default or wrapper, or name those that it takes, first among its sources: ' +
        `${unnamed.map((name) => `Param('${name}')`).join(', ') || "Param('{id}')"}.`,
    )
  }

  const takers = sources.flatMap((source, index): PathArgument | [] => {
    if (source !== undefined && source.kind !== 'param') return []
    const asked = source === undefined ? free.shift() : nameIn(source.text, fail)
    const name = known.find((each) => each === asked)
    return { index, stated: source?.text, emitted: signature.emitted?.[index], name }
  })
  const forBy = takers.filter(({ name }) => name === undefined)
  const path = written + spell(segments, forBy, by, fail)
  if (takers.length === 0) return { path, sources: sources as Source[] }

  refusePartial(takers, inSchemas, namesInPath(ownPrefix + path), fail)
  const whole = parseTemplate(prefix + path)
  for (const taker of takers) {
    const parameter = whole.filter(isParameter).find(({ name }) => name === taker.name)
    checkType(taker, parameter, fail)
    const exists = needsArgument || signature.isWrapped || taker.index < shownBy(signature)
    // The natural type for `:page?` is `number | undefined`, which is emitted as `Object`.
    const hasNoType =
      taker.emitted === undefined || (taker.emitted === Object && path.endsWith(`:${taker.name}?`))
    sources[taker.index] = {
      kind: 'param',
      text: taker.name!,
      isList: taker.emitted === Array && taker.name === restNameOf(whole),
      isUntyped: exists && parameter === undefined && hasNoType && taker.name !== '*',
    }
  }
  return { path, sources: sources as Source[] }
}

function countBys(segments: readonly NamedSegment[]): number {
  return segments.filter((segment) => typeof segment !== 'string').length
}

/** The path that a name spells. Each of `takers` gets the name of its `By`, and a final one is repeated for the rest. */
function spell(segments: NamedSegment[], takers: PathArgument[], by: readonly string[], fail: Fail): string {
  while (segments.at(-1) === BY && countBys(segments) < takers.length) segments.push(BY)
  let position = 0
  const spelled = segments.map((segment) => {
    if (typeof segment === 'string') return `/${segment}`
    const taker = takers[position]
    const template = templateOf(segment, taker, by, position++, fail)
    if (taker !== undefined) taker.name = nameIn(template, fail)
    return `/${template}`
  })
  const extra = takers[position]
  if (extra === undefined) return spelled.join('')
  return fail(
    'IRIS_ARGUMENT',
    `argument ${extra.index + 1} ${extra.stated === undefined ? 'has no source' : `asks for '${extra.stated}'`}, and ` +
      'the path has no parameter left for it. Add one to the path, or give a source such as Body(schema) or Query(name).',
  )
}

/** A method that takes one parameter by position must take them all. */
function refusePartial(
  takers: readonly PathArgument[],
  inSchemas: readonly string[],
  offered: readonly string[],
  fail: Fail,
): void {
  const byPosition = takers.find(({ stated }) => stated === undefined)
  const left = offered.filter(
    (name) => !inSchemas.includes(name) && !takers.some((each) => each.name === name),
  )
  if (byPosition === undefined || left.length === 0) return
  fail(
    'IRIS_ARGUMENT',
    `argument ${byPosition.index + 1} would get '${byPosition.name}', and none gets '${left[0]}'. Take all the path's ` +
      `parameters in order (${offered.join(', ')}), or name those that it wants, as in @Param('${left.at(-1)}').`,
  )
}

function parameterIn(template: string, fail: Fail): Parameter {
  const [, parameter = '', ...more] = typeof template === 'string' ? parseTemplate(`/${template}`) : []
  if (isParameter(parameter) && more.length === 0) return parameter
  return fail('IRIS_PATH_SYNTAX', `'${template}' is not the template of one parameter, such as '{id:int}'.`)
}

function nameIn(text: string, fail: Fail): string {
  return typeof text === 'string' && /^(?:\w+|\*)$/.test(text) ? text : parameterIn(text, fail).name
}

/** The template of a `By`: from the argument's `@Param` template, its name and emitted type, or the option `by`. */
function templateOf(
  segment: symbol,
  taker: PathArgument | undefined,
  by: readonly string[],
  position: number,
  fail: Fail,
): string {
  const stated = taker?.stated
  if (segment === BY_WILDCARD) {
    const given = stated ?? by[position]
    const parameter = given?.startsWith('{') ? parameterIn(given, fail) : undefined
    if (parameter?.type === 'path') return given!
    if (stated !== undefined && parameter?.typed)
      fail('IRIS_ARGUMENT', `ByWildcard is of type 'path', but '${stated}' is not.`)
    return `{${stated === undefined ? 'path' : nameIn(stated, fail)}:path}`
  }
  if (stated?.startsWith('{')) return stated
  const emitted = TYPE_OF_CLASS.get(taker?.emitted)
  if (stated !== undefined && emitted !== undefined) return `{${stated}:${emitted}}`
  const fallback =
    stated === undefined ? by[position] : by.find((each) => parameterIn(each, fail).name === stated)
  if (fallback !== undefined) return parameterIn(fallback, fail) && fallback

  const example = `'{${stated ?? `id${position === 0 ? '' : position + 1}`}:${emitted ?? 'int'}}'`
  const list = by.length === 0 ? example : `[${[...by.map((each) => `'${each}'`), example].join(', ')}]`
  return fail(
    'IRIS_BY_UNKNOWN',
    `nothing gives the name and type of By number ${position + 1}. Add { by: ${list} } to @Controller, ` +
      `or @Param(${example}) to the argument.`,
  )
}

/** Stops the start if an argument's type differs from its parameter's. For Fastify's `:name`, `parameter` is absent. */
function checkType(
  { index, stated, emitted, name }: PathArgument,
  parameter: Parameter | undefined,
  fail: Fail,
): void {
  const type = parameter?.type ?? 'string'
  const own = stated?.startsWith('{') ? parameterIn(stated, fail) : undefined
  if (
    (own?.typed && own.type !== type) ||
    (own?.calls.length && !util.isDeepStrictEqual(own.calls, parameter?.calls))
  ) {
    fail(
      'IRIS_ARGUMENT',
      `@Param differs from the path's own '${name}'. Put the template in the path, and write @Param('${name}').`,
    )
  }
  const given = valueClassOf(type)
  if (given !== undefined && TYPE_OF_CLASS.has(emitted) && emitted !== given) {
    fail(
      'IRIS_ARGUMENT',
      `argument ${index + 1} is a ${(emitted as Class).name}, but the path gives '${name}' as ${type}. ` +
        `Change the argument, or write '{${name}:${TYPE_OF_CLASS.get(emitted)}}'.`,
    )
  }
}
