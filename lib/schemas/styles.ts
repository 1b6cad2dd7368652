// How a list or an object is spelled where a request has only text. Binding and the OpenAPI document both ask here.
import type { Location } from '../core/http-error.js'
import { STYLES } from './keywords.js'
import { Outline } from './outline.js'
import { alternatives, childrenOf, descendants, type Shape } from './shape.js'

/** As in OpenAPI. `json` is JSON text, which OpenAPI describes by a media type and not by a style. */
export interface Style {
  style: 'form' | 'simple' | 'spaceDelimited' | 'pipeDelimited' | 'deepObject' | 'json'
  explode: boolean
}

const IN_PAIRS = ['form', 'spaceDelimited', 'pipeDelimited', 'deepObject'] as const

/** The styles that are read in each place, the default first. */
const READ: Record<Location, readonly Style['style'][]> = {
  query: IN_PAIRS,
  body: IN_PAIRS,
  path: ['simple'],
  header: ['simple'],
  cookie: ['form'],
}

const JSON_TEXT: Style = { style: 'json', explode: false }

export function isStructured(place: Outline): boolean {
  return place.isList() || place.has('object')
}

/** Whether any text at all is a value here, so that none may be taken apart. */
export function takesText(place: Outline): boolean {
  return place.has('string') || place.has('any') || place.has('custom')
}

/** Whether its items or fields are themselves lists or objects. */
export function isNested({ shapes }: Outline): boolean {
  return shapes.flatMap(childrenOf).some((child) => isStructured(Outline.of(child)))
}

/** The style of a field of `root`, or `undefined` for a single value. A declared style that cannot work is passed over. */
export function styleOf(root: Shape, field: Shape, location: Location): Style | undefined {
  // Most fields are single values, and their outlines would slow the making of a document.
  if (!alternatives(field).some(({ kind }) => kind === 'object' || kind === 'array' || kind === 'tuple'))
    return undefined
  const place = Outline.of(field)
  // As in @fastify/swagger, the keywords of the whole schema are for each field that has none.
  const declared = [field, root]
    .map(declaredOn)
    .find((each) => each !== undefined && faultOf(each, place, location) === undefined)
  if (declared !== undefined) return completed(declared, place, location)
  const isObject = place.has('object')
  if (location === 'body') return isObject && !place.isList() ? JSON_TEXT : { style: 'form', explode: true }
  if (location === 'query') return { style: isObject ? 'deepObject' : 'form', explode: true }
  // Only a path has an escape for a comma in a value.
  if (isNested(place) || (isObject && location !== 'path')) return JSON_TEXT
  return { style: READ[location][0]!, explode: false }
}

/** Throws a plain `Error` for a `style` or an `explode` that would not be honoured. */
export function checkStyles(root: Shape, location: Location): void {
  const check = (owner: string, shape: Shape, isField: boolean): void => {
    const declared = declaredOn(shape)
    const fault = declared && faultOf(declared, isField ? Outline.of(shape) : undefined, location)
    if (fault !== undefined) throw new Error(`${owner} ${fault}`)
  }
  check('it', root, false)
  for (const { key, shape } of alternatives(root).flatMap((each) =>
    each.kind === 'object' ? each.fields : [],
  )) {
    // A body's schema also serves formats that have no styles.
    if (location === 'body' && (declaredOn(shape) === undefined || !isStructured(Outline.of(shape)))) continue
    check(`the field '${key}'`, shape, true)
    const own = location === 'body' ? [] : alternatives(shape)
    const inner = own.flatMap(childrenOf).flatMap((child) => [...descendants(child)])
    if (inner.some((each) => declaredOn(each) !== undefined && !own.includes(each)))
      throw new Error(`'style' or 'explode' stands inside the field '${key}'. Put it on a field at the top`)
  }
}

interface Declared {
  style: Style['style'] | undefined
  explode: unknown
}

/** A `style` that OpenAPI does not know, such as a hint for a form builder, is an annotation. */
function declaredOn(shape: Shape): Declared | undefined {
  const { style, explode } = shape.schema
  const isStyle = STYLES.includes(style as string)
  if (isStyle || explode !== undefined)
    return { style: isStyle ? (style as Style['style']) : undefined, explode }
  const isWrapper = shape.kind === 'link' || shape.kind === 'union' || shape.kind === 'all'
  return isWrapper ? childrenOf(shape).map(declaredOn).find(Boolean) : undefined
}

function completed({ style, explode }: Declared, place: Outline, location: Location): Style {
  const isDeep = place.has('object') && explode === true && READ[location].includes('deepObject')
  const chosen = style ?? (isDeep ? 'deepObject' : READ[location][0]!)
  const isExploded = chosen === 'deepObject' || (chosen === 'form' && location !== 'cookie')
  return { style: chosen, explode: (explode as boolean | undefined) ?? isExploded }
}

function faultOf(declared: Declared, place: Outline | undefined, location: Location): string | undefined {
  if (declared.explode !== undefined && typeof declared.explode !== 'boolean')
    return "has an 'explode' that is not true or false"
  if (declared.style !== undefined && !READ[location].includes(declared.style))
    return `has the style '${declared.style}', which is not read in the ${location}. Use ${READ[location].join(' or ')}`
  if (place === undefined || !isStructured(place)) return undefined
  const { style, explode } = completed(declared, place, location)
  if (style === 'deepObject')
    return explode && place.has('object')
      ? undefined
      : "has the style 'deepObject', which needs an object and explode: true"
  if (explode && location === 'cookie') return 'has explode: true, but a cookie has one value. Remove it'
  if (explode && style !== 'simple')
    return place.has('object')
      ? "is an object whose keys would lose its name. Use the style 'deepObject', or explode: false"
      : undefined
  if (isNested(place))
    return "holds lists or objects, which no delimiter can keep apart. Remove 'style' and 'explode'"
  return takesText(place)
    ? "may also be a string, which a delimiter would cut. Remove 'style' and 'explode'"
    : undefined
}
