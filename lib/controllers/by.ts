// Spells the path of a method's name: which parameter each `By` is, and which argument gets it.
import { isParameter, parseTemplate, type Parameter } from '../paths/template.js'
import { valueClassOf } from '../paths/types.js'
import { BY, BY_WILDCARD, type NamedSegment } from './method-names.js'
import type { Fail } from './sources.js'

/** An argument that takes a path parameter. */
export interface PathArgument {
  index: number
  /** The text of its `Param`, if it has one. */
  stated: string | undefined
  /** Its class, where the compiler emitted that. */
  emitted: unknown
  /** Its parameter, which for a `By` is known only with the template. */
  name: string | undefined
}

export const TYPE_OF_CLASS = new Map<unknown, string>([
  [Number, 'int'],
  [String, 'string'],
  [Boolean, 'bool'],
  [BigInt, 'int64'],
  [Date, 'date'],
])

export function countBys(segments: readonly NamedSegment[]): number {
  return segments.filter((segment) => typeof segment !== 'string').length
}

/** The path that a name spells. Each of `takers` gets the name of its `By`, and a final one is repeated for the rest. */
export function spell(
  segments: NamedSegment[],
  takers: PathArgument[],
  by: readonly string[],
  fail: Fail,
): string {
  while (segments.at(-1) === BY && countBys(segments) < takers.length) segments.push(BY)
  const bys = segments.filter((segment) => typeof segment !== 'string')
  const extra = takers[bys.length]
  if (extra !== undefined) {
    fail(
      'IRIS_ARGUMENT',
      `argument ${extra.index + 1} ${extra.stated === undefined ? 'has no source' : `asks for '${extra.stated}'`}, and ` +
        'the path has no parameter left for it. Add one to the path, or give a source such as Body(schema) or Query(name).',
    )
  }
  const placed = placeTakers(bys, takers, by, fail)
  let position = 0
  const spelled = segments.map((segment) => {
    if (typeof segment === 'string') return `/${segment}`
    const taker = placed[position]
    const template = templateOf(segment, taker, by, position++, fail)
    if (taker !== undefined) taker.name = nameIn(template, fail)
    return `/${template}`
  })
  return spelled.join('')
}

/** The argument of each `By`. They come in order, but one that names an entry of `by` has that entry's place. */
function placeTakers(
  bys: readonly symbol[],
  takers: readonly PathArgument[],
  by: readonly string[],
  fail: Fail,
): readonly (PathArgument | undefined)[] {
  const names = bys.map((segment, position) => {
    const template = segment === BY ? by[position] : templateOf(segment, undefined, by, position, fail)
    return template && nameIn(template, fail)
  })
  const named = takers.filter(({ stated }) => stated !== undefined)
  const places = named.map(({ stated }) => names.indexOf(stated))
  if (places.includes(-1) || new Set(places).size < places.length) return takers
  const late = places.findIndex((place, index) => place < (places[index - 1] ?? 0))
  if (late !== -1) {
    fail(
      'IRIS_ARGUMENT',
      `its arguments have '${named[late - 1]!.stated}' before '${named[late]!.stated}', and 'by' has them the other way ` +
        "round, so either could be the path's order. Put the arguments in the order of 'by', or write the path, as in @Get(path).",
    )
  }
  const unnamed = takers.filter(({ stated }) => stated === undefined)
  return names.map((_name, position) => named[places.indexOf(position)] ?? unnamed.shift())
}

export function parameterIn(template: string, fail: Fail): Parameter {
  const [, parameter = '', ...more] = typeof template === 'string' ? parseTemplate(`/${template}`) : []
  if (isParameter(parameter) && more.length === 0) return parameter
  return fail('IRIS_PATH_SYNTAX', `'${template}' is not the template of one parameter, such as '{id:int}'.`)
}

export function nameIn(text: string, fail: Fail): string {
  return typeof text === 'string' && /^(?:\w+|\*)$/.test(text) ? text : parameterIn(text, fail).name
}

/** The template of a `By`: the argument's `@Param` template, else the entry of `by`, unless the argument's emitted type differs. */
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
  const entry =
    stated === undefined ? by[position] : by.find((each) => parameterIn(each, fail).name === stated)
  const given = entry === undefined ? undefined : valueClassOf(parameterIn(entry, fail).type)
  const differs = entry === undefined || (given !== undefined && given !== taker?.emitted)
  if (stated !== undefined && emitted !== undefined && differs) return `{${stated}:${emitted}}`
  if (entry !== undefined) return entry

  const example = `'{${stated ?? `id${position === 0 ? '' : position + 1}`}:${emitted ?? 'int'}}'`
  const list = by.length === 0 ? example : `[${[...by.map((each) => `'${each}'`), example].join(', ')}]`
  return fail(
    'IRIS_BY_UNKNOWN',
    `nothing gives the name and type of By number ${position + 1}. Add { by: ${list} } to @Controller, ` +
      `or @Param(${example}) to the argument. If the argument is no By, give it a source: Body(schema), Inject(key), ` +
      "or Param('name') for a parameter of a group's or a module's prefix.",
  )
}
