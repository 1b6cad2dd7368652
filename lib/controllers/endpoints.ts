import type { FastifyInstance, RouteOptions, RouteShorthandOptions } from 'fastify'
import { lineageOf } from '../injection/annotations.js'
import type { Class } from '../injection/token.js'
import {
  explicitRoutes,
  guards,
  interceptors,
  producedFormats,
  responses,
  routeOptions,
} from './decorators.js'
import { isDecorator, refuseUncalled } from './known-decorators.js'
import { routeOfName, type NamedSegment } from './method-names.js'
import { argumentSources, failIn, type Fail, type Source } from './sources.js'
import type { Channel } from './steps.js'

/** A method's route, complete but for its handler. */
export interface DraftRoute {
  route: RouteOptions
  scope: FastifyInstance
  /** One source for each argument. */
  sources: readonly Source[]
  place: string
  fail: Fail
}

/**
 * A kind of route that is not a request and its response, such as a WebSocket. The function is called at
 * start-up and may change the route. Guards, arguments, services and the optional members work as on any other.
 */
export type EndpointKind = (draft: DraftRoute) => Channel

/** One route that a method serves. */
export interface Endpoint {
  member: string | symbol
  methods: readonly string[]
  /** A path as it was written, or the segments that the method's name spells. */
  route: string | readonly NamedSegment[]
  options?: RouteShorthandOptions
  kind?: EndpointKind
}

/** The names of a class's methods, inherited ones first. */
function methodNamesOf(type: Class): (string | symbol)[] {
  const descriptors = Object.create(null) as PropertyDescriptorMap
  for (const each of lineageOf(type).toReversed())
    Object.assign(descriptors, Object.getOwnPropertyDescriptors(each.prototype))
  return Reflect.ownKeys(descriptors).filter((member) => {
    const descriptor = descriptors[member]!
    const wasRoute = (): boolean =>
      explicitRoutes.all(type, member).length > 0 ||
      (routeOfName(String(member)) !== undefined &&
        Reflect.getMetadata('design:type', type.prototype as object, member) === Function)
    if ('get' in descriptor && wasRoute()) {
      failIn(`${type.name}.${String(member)}`)(
        'IRIS_CONTROLLER',
        'it is a getter, and only methods are routes. Remove the decorator that binds it: a route has its own `this`.',
      )
    }
    return member !== 'constructor' && typeof descriptor.value === 'function'
  })
}

/** Every route of a controller. A method that is routed by hand or by decorator is not routed by its name. */
export function endpointsOf(type: Class, byHand: readonly Endpoint[]): Endpoint[] {
  const found = methodNamesOf(type).flatMap((member): Endpoint[] => {
    // A standard decorator's result takes the method's place.
    if (isDecorator(Reflect.get(type.prototype as object, member)))
      refuseUncalled(`${type.name}.${String(member)}`)
    const explicit = explicitRoutes
      .nearest(type, member)
      .map(({ data }) => ({ member, methods: data.methods, route: data.path, kind: data.kind }))
    if (explicit.length > 0 || byHand.some((endpoint) => endpoint.member === member)) return explicit
    const named = typeof member === 'string' ? routeOfName(member) : undefined
    if (named !== undefined) return [{ member, methods: named.methods, route: named.segments }]

    if (
      [argumentSources, guards, interceptors, routeOptions, responses, producedFormats].some(
        (each) => each.all(type, member).length > 0,
      )
    ) {
      failIn(`${type.name}.${String(member)}`)(
        'IRIS_CONTROLLER',
        "it is decorated as a route, but its name spells none. Start it with a verb such as 'Get', or add @Get(path).",
      )
    }
    return []
  })
  // Fastify gives each GET a HEAD route unless it has one by then.
  const isHead = ({ methods }: Endpoint): number => Number(methods.length === 1 && methods[0] === 'HEAD')
  return [...byHand, ...found].sort((a, b) => isHead(b) - isHead(a))
}
