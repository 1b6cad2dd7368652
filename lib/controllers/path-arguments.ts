import type { Class } from '../injection/token.js'
import { isParameter, namesInPath, parseTemplate, restNameOf, type Parameter } from '../paths/template.js'
import { valueClassOf } from '../paths/types.js'
import { BY, BY_WILDCARD, type NamedSegment } from './method-names.js'
import { pathKeysOf } from './request-parts.js'
import { slotsOf, type Fail, type PathOffer, type Slot } from './signature.js'
import type { Source } from './sources.js'

/** The prefixes and templates that a controller gives to the paths of its methods. */
export interface PathContext {
  /** The whole prefix, those of groups included. Its parameters can be asked for by name. */
  prefix: string
  /** The controller's own part of the prefix. Its parameters go to undecorated arguments too. */
  ownPrefix: string
  by: readonly string[]
}

/** A method's path, and a source for each of its arguments. */
export interface BoundPath {
  path: string
  sources: Source[]
  /** The parameters in Fastify's syntax that go to arguments with no emitted type. */
  unchecked: string[]
}

const TYPE_OF_CLASS = new Map<unknown, string>([
  [Number, 'int'],
  [String, 'string'],
  [Boolean, 'bool'],
  [BigInt, 'int64'],
  [Date, 'date'],
])

/** Works out a method's path, and which argument takes which of its parameters. */
export function bindPath(
  type: Class,
  member: string | symbol,
  route: string | readonly NamedSegment[],
  { prefix, ownPrefix, by }: PathContext,
  fail: Fail,
): BoundPath {
  const [written, segments] = typeof route === 'string' ? [route, []] : ['', [...route]]
  const known = namesInPath(prefix + written)
  const positional = namesInPath(ownPrefix + written)
  const namesIn = (sources: readonly (Source | undefined)[]): string[] =>
    sources.flatMap((source) => (source?.kind === 'param' ? [nameIn(source.text, fail)] : []))
  const byCount = (): number => segments.filter((segment) => typeof segment !== 'string').length

  const keysIn = (sources: readonly (Source | undefined)[]): string[] =>
    sources.flatMap((source) => (source ? pathKeysOf(source, `${type.name}.${String(member)}`) : []))
  const bysLeftBy = (names: readonly string[]): number =>
    Math.max(byCount() - new Set(names.filter((name) => !known.includes(name))).size, 0)

  function offerFor(sources: readonly Source[]): PathOffer {
    const names = namesIn(sources)
    const read = [...names, ...keysIn(sources)]
    const free = positional.filter((name) => !names.includes(name))
    const ofBy = by.slice(0, segments.at(-1) === BY ? undefined : byCount()).map((each) => nameIn(each, fail))
    return {
      count: free.length + bysLeftBy(names),
      needsArgument: bysLeftBy(read) > 0 || namesInPath(written).some((name) => !read.includes(name)),
      startsInPrefix: namesInPath(ownPrefix).some((name) => free.includes(name)),
      spare: segments.at(-1) === BY ? by.length - byCount() : undefined,
      naming: [...free, ...ofBy.filter((name) => !names.includes(name))]
        .map((name) => `Param('${name}')`)
        .join(', '),
    }
  }
  const slots = slotsOf(type, member, offerFor, fail)

  const claimed = namesIn(slots.map(({ source }) => source))
  const free = positional.filter((name) => !claimed.includes(name))
  const names = new Map<Slot, string>()
  const forBy: Slot[] = []
  for (const slot of slots) {
    const [name] = slot.source === undefined ? [free.shift()] : namesIn([slot.source])
    if (name !== undefined && known.includes(name)) names.set(slot, name)
    else if (slot.source === undefined || slot.source.kind === 'param') forBy.push(slot)
  }

  while (segments.at(-1) === BY && byCount() < forBy.length) segments.push(BY)
  const extra = forBy[byCount()]
  if (extra !== undefined) {
    const what = extra.source?.kind === 'param' ? `asks for '${extra.source.text}'` : 'has no source'
    fail(
      'IRIS_ARGUMENT',
      `argument ${slots.indexOf(extra) + 1} ${what}, and the path has no parameter left for it. Add one to the path, ` +
        'or give a source such as Body(schema) or Query(name).',
    )
  }

  let position = 0
  const spelled = segments.map((segment) => {
    if (typeof segment === 'string') return `/${segment}`
    const slot = forBy[position]
    const template = templateOf(segment, slot, by, position++, fail)
    if (slot !== undefined) names.set(slot, nameIn(template, fail))
    return `/${template}`
  })
  const path = written + spelled.join('')

  const taken = [...names.values(), ...keysIn(slots.map(({ source }) => source))]
  const byPosition = slots.find((slot) => slot.source === undefined)
  const offered = namesInPath(ownPrefix + path)
  const left = offered.filter((name) => !taken.includes(name))
  if (byPosition !== undefined && left.length > 0) {
    fail(
      'IRIS_ARGUMENT',
      `argument ${slots.indexOf(byPosition) + 1} would get '${names.get(byPosition)}', and none gets '${left[0]}'. Take all ` +
        `the path's parameters in order (${offered.join(', ')}), or name those that it wants, as in @Param('${left.at(-1)}').`,
    )
  }

  const whole = parseTemplate(prefix + path)
  const parameters = whole.filter(isParameter)
  const sources = slots.map((slot, index): Source => {
    const name = names.get(slot)
    if (name === undefined) return slot.source!
    checkType(
      slot,
      index,
      name,
      parameters.find((each) => each.name === name),
      fail,
    )
    return { kind: 'param', text: name, isList: slot.emitted === Array && name === restNameOf(whole) }
  })
  // Unless the method reads it from the request, `:page?` may go to an argument with a default, which is uncounted.
  const mayHaveDefault = (name: string): boolean =>
    path.endsWith(`:${name}?`) && !sources.some(({ kind }) => kind === 'request')
  const unchecked = [...names]
    .filter(
      ([{ isCounted, emitted }, name]) =>
        (isCounted || mayHaveDefault(name)) &&
        emitted === undefined &&
        name !== '*' &&
        !parameters.some((each) => each.name === name),
    )
    .map(([, name]) => name)
  return { path, sources, unchecked }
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
  slot: Slot | undefined,
  by: readonly string[],
  position: number,
  fail: Fail,
): string {
  const stated = slot?.source?.kind === 'param' ? slot.source.text : undefined
  if (segment === BY_WILDCARD) {
    const given = stated ?? by[position]
    const parameter = given?.startsWith('{') ? parameterIn(given, fail) : undefined
    if (parameter?.type === 'path') return given!
    if (stated !== undefined && parameter?.typed)
      fail('IRIS_ARGUMENT', `ByWildcard is of type 'path', but '${stated}' is not.`)
    return `{${stated === undefined ? 'path' : nameIn(stated, fail)}:path}`
  }
  if (stated?.startsWith('{')) return stated
  const emitted = TYPE_OF_CLASS.get(slot?.emitted)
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
  slot: Slot,
  index: number,
  name: string,
  parameter: Parameter | undefined,
  fail: Fail,
): void {
  const type = parameter?.type ?? 'string'
  const stated =
    slot.source?.kind === 'param' && slot.source.text.startsWith('{') && parameterIn(slot.source.text, fail)
  const differs = stated && stated.typed && stated.type !== type
  if (
    differs ||
    (stated && stated.calls.length > 0 && JSON.stringify(stated.calls) !== JSON.stringify(parameter?.calls))
  ) {
    fail(
      'IRIS_ARGUMENT',
      `@Param differs from the path's own '${name}'. Put the template in the path, and write @Param('${name}').`,
    )
  }
  const given = valueClassOf(type)
  if (given !== undefined && TYPE_OF_CLASS.has(slot.emitted) && slot.emitted !== given) {
    fail(
      'IRIS_ARGUMENT',
      `argument ${index + 1} is a ${(slot.emitted as Class).name}, but the path gives '${name}' as ${type}. ` +
        `Change the argument, or write '{${name}:${TYPE_OF_CLASS.get(slot.emitted)}}'.`,
    )
  }
}
