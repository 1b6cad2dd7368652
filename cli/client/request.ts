// What a call takes: its type, and how the client spells it.
import { BODILESS } from '../../lib/contracts/routes.js'
import type { Description } from '../../lib/description/description.js'
import type { Json, Operation, ParameterObject } from '../../lib/description/model.js'
import { restNameOf } from '../../lib/paths/template.js'
import type { RouteEntry } from './runtime.js'
import { typesOf, type Schema, type Schemas } from './schemas.js'
import { braces } from './source-text.js'
import { member, type TypeWriter } from './types.js'

export type Described = Description['operations'][number]

export interface Request extends Pick<RouteEntry, 'sends' | 'isMultipart' | 'styles'> {
  /** The members of the call's options, beside those of `CallOptions`. */
  members: string[]
  isRequired: boolean
}

const DELIMITERS: Record<string, string> = { form: ',', spaceDelimited: '%20', pipeDelimited: '|' }
const MULTIPART = 'multipart/form-data'
const BYTES = 'application/octet-stream'
const FORM = 'application/x-www-form-urlencoded'

export const isJsonType = (type: string): boolean => /[/+]json$/.test(type)

function schemaOf({ schema, content }: ParameterObject): Schema {
  return schema ?? content!['application/json']!.schema!
}

export function requestOf(described: Described, types: TypeWriter, schemas: Schemas): Request {
  const { method, path, endpoints, operation } = described
  const members: string[] = []
  const styles: Record<string, string> = {}
  let isRequired = false
  function add(name: string, type: string, required: boolean, notes?: Json): void {
    members.push(member(name, type, required, notes))
    isRequired ||= required
  }
  function addStyle(place: string, name: string, spelling: Json, schema: Schema): void {
    const style = styleOf(spelling, schema, place, schemas)
    if (style !== undefined) styles[`${place} ${name}`] = style
  }
  function addPlace(option: string, place: ParameterObject['in'], others: string[] = []): void {
    const parameters = operation.parameters.filter((each) => each.in === place)
    if (parameters.length === 0) return
    const fields = parameters.map((each) => {
      const schema = schemaOf(each)
      addStyle(place, each.name, each, schema)
      const type = types.write(schema)
      const isWide = place === 'path' && type === 'number' && /^u?int64$/.test(String(schema.format))
      return member(each.name, isWide ? 'number | bigint' : type, each.required, each)
    })
    add(
      option,
      braces([...fields, ...others]),
      parameters.some(({ required }) => required),
    )
  }

  // A plain route may read what it has no schema for.
  const isPlain = endpoints.some(({ record }) => record.origin === undefined)
  addPlace('params', 'path')
  const { record, path: ownPath } = endpoints[0]!
  const rest = ownPath.parameters.findIndex(({ key }) => key === '*' || key === restNameOf(record.segments))
  if (rest !== -1) styles[`path ${path.parameters[rest]!.name}`] = '/'

  const [query] = operation.parameters.filter((each) => each.in === 'query')
  const isObject = (schema: Schema): boolean =>
    schemas.alternatives(schema).some((each) => typesOf(each).includes('object'))
  if (query === undefined) {
    if (isPlain) add('query', '{ [key: string]: unknown }', false)
  } else if (query.style === undefined && isObject(schemaOf(query))) {
    // In OpenAPI's default style, an object stands for keys of any name.
    add('query', types.write(schemaOf(query)), false)
  } else addPlace('query', 'query')
  addPlace('headers', 'header', ['[name: string]: unknown'])

  const { requestBody } = operation
  if (requestBody === undefined && isPlain && !BODILESS.includes(method)) add('body', 'unknown', false)
  const body = requestBody && bodyOf(requestBody, types, schemas)
  if (body !== undefined) {
    add('body', body.type, requestBody!.required, { description: requestBody!.description })
    const fields = schemas
      .alternatives(body.form?.schema ?? {})
      .flatMap((each) => Object.entries(each.properties ?? {}))
    const encoding = new Map(Object.entries((body.form?.encoding ?? {}) as Record<string, Schema>))
    for (const [name, field] of fields) addStyle('body', name, encoding.get(name) ?? {}, field)
  }
  return {
    members,
    isRequired,
    // `fetch` names the type of a form, and of a `Blob` that may have any.
    sends: /^multipart|\*/.test(body?.sends ?? '') ? undefined : body?.sends,
    isMultipart: body?.sends === MULTIPART || undefined,
    styles: Object.keys(styles).length > 0 ? styles : undefined,
  }
}

/** `undefined` for the client's default: an object as JSON, and a list by repeating its key or with commas. */
function styleOf(
  { style, explode, content }: Json,
  schema: Schema,
  place: string,
  schemas: Schemas,
): string | undefined {
  if (content !== undefined) return 'json'
  if (place !== 'query' && place !== 'body') return undefined
  if (explode === false) return DELIMITERS[style as string]
  // Where any text is a value, the server cannot take JSON for what it is.
  const alternatives = schemas.alternatives(schema)
  const items = alternatives.flatMap((each) =>
    typeof each.items === 'object' ? schemas.alternatives(each.items) : [],
  )
  const isMixed = (list: Schema[]): boolean =>
    list.some((each) => schemas.mayBeText(each)) &&
    list.some((each) => typesOf(each).length === 0 || typesOf(each).some((type) => /object|array/.test(type)))
  return isMixed(alternatives) || isMixed(items) ? 'brackets' : undefined
}

interface Body {
  type: string
  sends?: string
  /** The form that the body may be sent as. */
  form?: { schema?: Schema; encoding?: unknown }
}

function bodyOf(
  { content }: NonNullable<Operation['requestBody']>,
  types: TypeWriter,
  schemas: Schemas,
): Body {
  const offered = Object.keys(content)
  const json = offered.find(isJsonType)
  const raw = [BYTES, ...offered].find((type) => content[type]?.schema?.format === 'binary')
  const typeFor = (type: string): string => types.write(content[type]!.schema ?? {})
  if (raw !== undefined && (json === undefined || typeFor(json) === 'Uint8Array'))
    return { type: 'Blob', sends: raw }
  // Multipart is offered first where the body may hold files. Without one, JSON is sent if it is taken too.
  if (offered[0] === MULTIPART && json === 'application/json')
    return { type: typeFor(MULTIPART), form: content[MULTIPART] }
  if (json !== undefined)
    return { type: typeFor(json), sends: json === 'application/json' ? undefined : json }
  const form = [MULTIPART, FORM].find((type) => offered.includes(type))
  if (form !== undefined) return { type: typeFor(form), sends: form, form: content[form] }
  const [sends = '*/*'] = offered
  // The client writes no other format, so the caller does.
  const isText = sends.startsWith('text/') && schemas.mayBeText(content[sends]?.schema ?? {})
  return { type: isText || /xml|yaml/.test(sends) ? 'string | Blob' : 'Blob', sends }
}
