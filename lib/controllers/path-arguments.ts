import { util } from '../core/node-modules.js'
import { isClass } from '../injection/token.js'
import {
  isParameter,
  namesInPath,
  parameterNames,
  parseTemplate,
  restNameOf,
  type Parameter,
} from '../paths/template.js'
import { valueClassOf } from '../paths/types.js'
import { hasCodec, hasOwnValidator, type OwnSchema } from '../schemas/dialects/index.js'
import { countBys, nameIn, parameterIn, spell, TYPE_OF_CLASS, type PathArgument } from './by.js'
import { BY, type NamedSegment } from './method-names.js'
import type { BoundParts } from './request-parts.js'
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

/** Works out a method's path, and a source for each of its arguments. */
export function bindPath(
  signature: Signature,
  { pathKeys: inSchemas, schemaOfParam }: BoundParts,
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
        'of the path as an argument, and name them in that order, first among its sources: ' +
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
  if (signature.isList) refuseCrossed(takers, parameterNames(whole), fail)
  for (const taker of takers) {
    const parameter = whole.filter(isParameter).find(({ name }) => name === taker.name)
    const isList = taker.emitted === Array && taker.name === restNameOf(whole)
    sources[taker.index] = { kind: 'param', text: taker.name!, isList }
    // Fastify's `:name` has the type that a schema gives it.
    const schema = parameter === undefined ? schemaOfParam(taker.name!) : undefined
    checkTemplate(taker, parameter, fail)
    if (!isList) checkClass(taker, schema ?? parameter?.type ?? 'string', fail)
    const exists = needsArgument || signature.isWrapped || taker.index < shownBy(signature)
    // The natural type for `:page?` is `number | undefined`, which is emitted as `Object`.
    const hasNoType =
      taker.emitted === undefined || (taker.emitted === Object && path.endsWith(`:${taker.name}?`))
    if (exists && hasNoType && parameter === undefined && schema === undefined && taker.name !== '*')
      refuseUntyped(taker.name!, fail)
  }
  return { path, sources: sources as Source[] }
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

/** `@Args(Param('tenant')) DeleteBy(tenant, id)` reads as if the list came first, but it is for the last arguments. */
function refuseCrossed(takers: readonly PathArgument[], order: readonly string[], fail: Fail): void {
  const placeOf = ({ name }: PathArgument): number => order.indexOf(name!)
  const byPosition = takers.findLast(({ stated }) => stated === undefined)
  const crossed = byPosition && takers.find((each) => each.stated && placeOf(each) < placeOf(byPosition))
  if (crossed === undefined) return
  fail(
    'IRIS_ARGUMENT',
    `a list of sources is for the last arguments, so argument ${byPosition!.index + 1} would get '${byPosition!.name}', ` +
      `and argument ${crossed.index + 1} '${crossed.name}', against the path's order. List a Param for each, in the order of the arguments.`,
  )
}

function refuseUntyped(name: string, fail: Fail): never {
  return fail(
    'IRIS_ARGUMENT',
    `an argument would get ':${name}' as text whatever its type, and no single type was emitted to check that. ` +
      `In the path, write '{${name}}' for text or '{${name}:int}' for a number, or give the route a params schema. ` +
      `With metadata, write '${name}?: string' in place of a union.`,
  )
}

/** The path type that gives the same class of value as a schema does, or `''` where code may change the value. */
function pathTypeOf(schema: OwnSchema): string {
  if (hasCodec({ ...schema }) || hasOwnValidator(schema)) return ''
  return { string: 'string', integer: 'int', number: 'int', boolean: 'bool' }[schema.type as string] ?? ''
}

/** Stops the start if an argument's own template differs from the path's. For Fastify's `:name`, `parameter` is absent. */
function checkTemplate({ stated, name }: PathArgument, parameter: Parameter | undefined, fail: Fail): void {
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
}

/** Stops the start if an argument's emitted class is not that of its parameter's values. */
function checkClass({ index, emitted, name }: PathArgument, typed: string | OwnSchema, fail: Fail): void {
  const type = typeof typed === 'string' ? typed : pathTypeOf(typed)
  const given = valueClassOf(type)
  if (given === undefined || emitted === given || emitted === Object || !isClass(emitted)) return
  const fitting = TYPE_OF_CLASS.get(emitted)
  const change = typed === type ? `write '{${name}:${fitting}}'.` : 'the params schema.'
  fail(
    'IRIS_ARGUMENT',
    `argument ${index + 1} is a ${emitted.name}, but the path gives '${name}' as ${type}. Change the argument, or ` +
      (fitting ? change : 'give it a source such as Body(schema).'),
  )
}
