import type { onRequestHookHandler } from 'fastify'
import { BareStatus } from '../../lib/core/http-error.js'
import { endOfSegment } from '../../lib/http/url.js'
import {
  isParameter,
  isPlainText,
  takesRest,
  type Parameter,
  type Segment,
} from '../../lib/paths/template.js'
import type { Converter, MacroTable } from './macros.js'

/** To the router, a date is three parameters. These name the second and third, and no template can use them. */
const [MONTH, DAY] = ['$month', '$day']

/** The path in the router's own syntax. */
export function routerPath(segments: readonly Segment[]): string {
  return segments
    .map((segment) => {
      if (!isParameter(segment)) return segment
      if (segment.type === 'path') return '*'
      return segment.type === 'date' ? `:${segment.name}/:${MONTH}/:${DAY}` : `:${segment.name}`
    })
    .join('/')
}

interface Slot {
  convert: Converter['convert']
  parameter: Parameter
  /** How many slashes come before it. */
  position: number
  isRest: boolean
}

export const MATCH = 0
export const MISS = 404

/** Tests and converts the parameters of one template. The router has matched the rest of the path. */
export class Matcher {
  /** Sorts typed parameters before plain strings, from the left. */
  readonly rank: string
  /** Whether every parameter is a bare `{name}`, which refuses only empty text and needs no converting. */
  readonly takesAnyText: boolean
  #slots: Slot[] = []

  constructor(
    private readonly segments: readonly Segment[],
    private readonly path: string,
  ) {
    this.rank = segments
      .map((segment) => {
        if (!isParameter(segment)) return '1'
        return segment.type === 'date' ? '000' : isPlainText(segment) ? '1' : '0'
      })
      .join('')
    this.takesAnyText = segments
      .filter(isParameter)
      .every(({ type, calls }) => type === 'string' && calls.length === 0)
  }

  /** Looks up the types and functions. Not in the constructor, since users may add macros after the routes that use them. */
  compile(macros: MacroTable): void {
    this.#slots = this.segments.flatMap((parameter, position) =>
      isParameter(parameter)
        ? {
            convert: macros.compile(parameter, this.path).convert,
            parameter,
            position,
            isRest: takesRest(parameter),
          }
        : [],
    )
  }

  /** `MATCH`, or the status for the first parameter that this raw path fails. */
  test(path: string): number {
    let start = 0
    let position = 0
    for (const slot of this.#slots) {
      for (; position < slot.position; position++) start = endOfSegment(path, start) + 1
      const raw = path.slice(start, slot.isRest ? path.length : endOfSegment(path, start))
      if (raw === '' && !(path === '/' && slot.isRest)) return MISS
      if (slot.convert(raw.includes('%') ? decodeURIComponent(raw) : raw) === undefined) {
        return slot.parameter.status ?? MISS
      }
    }
    return MATCH
  }

  /** Replaces the text in `request.params` by values, or answers with the status of a parameter that fails. */
  readonly convertPathParams: onRequestHookHandler = (request, _reply, done) => {
    const params = request.params as Record<string, unknown>
    for (const { parameter, convert, isRest } of this.#slots) {
      const value = convert(isRest ? takeRest(params, parameter) : (params[parameter.name] as string))
      if (value === undefined) return done(new BareStatus(parameter.status ?? MISS))
      params[parameter.name] = value
    }
    done()
  }
}

function takeRest(params: Record<string, unknown>, { name, type }: Parameter): string {
  const keys = type === 'path' ? ['*'] : [name, MONTH, DAY]
  const text = keys.map((key) => params[key] as string).join('/')
  for (const key of keys) delete params[key]
  return text
}
