// `fastify-iris client` copies what stands between the two marks into each client. It may import nothing,
// must compile with the DOM's types and with Node's, and stays under 3 kB minified and gzipped.

// #region copied
export interface ClientOptions {
  /** Where the API is, such as `https://api.example.com`. Default: the page's origin. */
  baseUrl?: string | undefined
  /** What follows `baseUrl`, unless that ends with it. Default: the app's `routing.basePath`. */
  basePath?: string | undefined
  /** Headers for every request. A function is asked each time. */
  headers?: GivenOrAsked<HeaderValues>
  /** The token of `reply.csrfToken()`, for requests that may change something. */
  csrfToken?: GivenOrAsked<string>
  credentials?: 'omit' | 'same-origin' | 'include' | undefined
  fetch?: ((url: string, init: RequestInit) => Promise<Response>) | undefined
}

type GivenOrAsked<T> = T | undefined | (() => T | undefined | Promise<T | undefined>)
type HeaderValues = { [name: string]: string | undefined }

type DecimalDigit = 0 | 1 | 2 | 3 | 4 | 5 | 6 | 7 | 8 | 9
type ParsedNumber<T> = T extends `${infer N extends number}` ? N : never
export type StatusClass<T extends number> = ParsedNumber<`${T}${DecimalDigit}${DecimalDigit}`>
export type OkStatus = StatusClass<2>
export type ErrorStatus = StatusClass<3 | 4 | 5>

export interface ApiSuccess<T, S = OkStatus> {
  ok: true
  status: S
  data: T
  error?: undefined
  response: Response
}

export interface ApiFailure<T, S = ErrorStatus> {
  ok: false
  status: S
  data?: undefined
  error: T
  response: Response
}

/** An RFC 9457 problem. It also stands for an answer that the API does not declare, whose text is then the `detail`. */
export interface BasicProblem {
  type: string
  title: string
  status: number
  detail?: string
}

/** A declared error, or a problem in its place. The fields of both can be read. */
export type ErrorOr<T, P> = WithAbsent<T, KeysOfAny<P>> | WithAbsent<P, KeysOfAny<T>>
type KeysOfAny<T> = T extends object ? keyof T : never
type WithAbsent<T, K extends PropertyKey> = T & { [N in Exclude<K, keyof T>]?: undefined }

export interface FeedEvent<N, T> {
  event: N
  data: T
  id: string | undefined
}

/** Events, until the server has no more or the signal aborts. `gap` says that some may be missing. `error` is the last. */
export type EventFeed<T> = AsyncIterable<
  T | FeedEvent<'gap', { reason: 'overflow' | 'interrupted' }> | FeedEvent<'error', BasicProblem>
>

export interface CallOptions {
  headers?: { [name: string]: unknown } | undefined
  signal?: AbortSignal | undefined
}

/**
 * Where parsed JSON holds dates, big integers and bytes. In a union or an error it describes every field.
 * A number stands for a Unix time, and is the milliseconds of its unit.
 */
type Decoding =
  | string
  | number
  | { ref: string }
  | { among: unknown[] }
  | { anyOf: Decoding[] }
  | { list?: true; required?: string[]; fields?: Record<string, Decoding>; rest?: Decoding }

/** How the body of one status is read. */
interface BodyReading {
  /** `any` goes by the content type. `json or text` is for a schema that allows a string. With none, it is a problem. */
  as?: 'json' | 'json or text' | 'text' | 'blob' | 'events' | 'empty' | 'any'
  decode?: Decoding
  events?: Record<string, Decoding>
}

interface RouteEntry {
  /** The body's media type, unless it is JSON or holds files. */
  sends?: string
  /** Whether the body is multipart even without a file. */
  isMultipart?: true
  /** By place and name, as in `query tags`: a delimiter, `json`, `brackets`, or `/` for the rest of a path. */
  styles?: Record<string, string>
  /** By status, as in `201`, `4XX` or `default`. Default: JSON for every success. */
  answers?: Record<string, BodyReading>
}

interface ApiTable {
  basePath: string
  csrfHeader: string
  /** The error of a route that declares no other. */
  error?: BodyReading
  decodings: Record<string, Decoding>
  /** Only the routes that differ from the defaults. */
  routes: Record<string, RouteEntry>
}

type AnyFields = Record<string, unknown>
type CallArguments = CallOptions & { params?: AnyFields; query?: AnyFields; body?: unknown }

const own = <T>(object: Record<string, T> | undefined, key: string): T | undefined =>
  object && {}.hasOwnProperty.call(object, key) ? object[key] : undefined

const isNested = (value: unknown): value is AnyFields =>
  Object(value) === value && !(value instanceof Date || value instanceof Blob || value instanceof Uint8Array)

const hasFile = (value: unknown): boolean =>
  value instanceof Blob || (isNested(value) && Object.values(value).some(hasFile))

const latin1 = (bytes: Uint8Array): string => Array.from(bytes, (byte) => String.fromCharCode(byte)).join('')

function toJson(value: unknown): string {
  const mark = String(Math.random())
  const text = JSON.stringify(value, function (this: AnyFields, key, item: unknown) {
    // As `null`, which JSON has in their place, `NaN` and an invalid date might clear a field. The server refuses `NaN`.
    if (typeof item === 'bigint' || (typeof item === 'number' && !isFinite(item))) return mark + item
    return this[key] instanceof Date || this[key] instanceof Uint8Array ? toText(this[key]) : item
  })
  return text.replace(RegExp(`"${mark}(.*?)"`, 'g'), '$1')
}

function toText(value: unknown): string {
  if (value instanceof Date) return value.toISOString()
  if (value instanceof Uint8Array) return btoa(latin1(value))
  return isNested(value) ? toJson(value) : String(value)
}

/** A list with its delimiter, or any other value as text. */
function joined(value: unknown, style = ',', escape: (text: string) => string = String): string {
  if (!Array.isArray(value) || style === 'json') return escape(toText(value))
  return value.map((item) => escape(toText(item))).join(style)
}

/** The pairs of a query or a form. */
function pairsOf(
  name: string,
  value: unknown,
  style?: string,
  escape?: typeof toText,
): [string, string | Blob][] {
  if (value === undefined) return []
  if (value instanceof Blob) return [[name, value]]
  const hasBrackets = style === 'brackets' || hasFile(value)
  if (Array.isArray(value) && (hasBrackets ? !value.some(isNested) : !style)) {
    if (!value.length) return [[`${name}[length]`, '0']]
    // Without the mark, the server would take a lone blank for no list at all.
    const key = joined(value).trim() ? name : `${name}[]`
    return value.flatMap((item) => pairsOf(key, item, 'json', escape))
  }
  if (!hasBrackets || !isNested(value)) return [[name, joined(value, style, escape)]]
  return Object.entries(value).flatMap(([key, item]) => pairsOf(`${name}[${key}]`, item, 'brackets', escape))
}

function formOf(
  fields: unknown,
  place: string,
  { styles }: RouteEntry,
  escape?: typeof toText,
): [string, string | Blob][] {
  return Object.entries(fields ?? {}).flatMap(([name, value]) =>
    pairsOf(name, value, styles?.[`${place} ${name}`], escape),
  )
}

const escapeUrl = encodeURIComponent as typeof toText

const urlEncoded = (fields: unknown, place: string, route: RouteEntry): string =>
  formOf(fields, place, route, escapeUrl)
    .map(([name, value]) => `${escapeUrl(name)}=${value as string}`)
    .join('&')

function bodyOf(
  body: unknown,
  route: RouteEntry,
): [body: string | Blob | FormData, type?: string | undefined] {
  if (body instanceof Blob || body instanceof FormData) return [body, route.sends]
  const { sends = 'application/json' } = route
  if (route.isMultipart || hasFile(body)) {
    const form = new FormData()
    // `FormData` rewrites the line breaks of a string, and not those of a `Blob`.
    for (const [name, value] of formOf(body, 'body', route))
      form.append(name, /[\r\n]/.test(value as string) ? new Blob([value], { type: 'text/plain' }) : value)
    return [form]
  }
  return [
    /urlencoded/.test(sends)
      ? urlEncoded(body, 'body', route)
      : /json/.test(sends)
        ? toJson(body)
        : toText(body),
    sends,
  ]
}

function pathOf(template: string, params: AnyFields | undefined, { styles }: RouteEntry): string {
  return template.replace(/\{(.*?)\}/g, (_, name: string) => {
    const style = styles?.[`path ${name}`]
    const value = own(params, name)
    const text =
      value === undefined ? '' : joined(style === '/' ? toText(value).split('/') : value, style, escapeUrl)
    // No escape keeps `fetch` from resolving a segment of dots, which would lead to another route.
    if (/(^|\/)\.{0,2}(\/|$)/.test(text)) throw new TypeError(`{${name}} of ${template} cannot be '${text}'`)
    return text
  })
}

/** The cost of a value of the wrong type. A field that is not declared costs 1. */
const MISFIT = 1e9

/** Parses JSON, and gives the value and how badly it fits. */
function fromJson(text: string, decoding: Decoding, table: ApiTable): [value: unknown, cost: number] {
  /** `exact` is the same value, with each long integer as text. */
  function decode(value: unknown, exact: unknown, how: Decoding): [unknown, number] {
    const misfit: [unknown, number] = [value, MISFIT]
    if (typeof how === 'number')
      return Number.isInteger(value) ? [new Date(Math.round((value as number) * how)), 0] : misfit
    if (typeof how === 'string') {
      if (how === 'any' || how === typeof value) return [value, Number(how === 'number' && value !== exact)]
      if (how === 'bigint' && Number.isInteger(value)) return [BigInt(exact as string), 0]
      if (typeof value !== 'string') return misfit
      if (how === 'date' && /^.\d+-\d\d-/.test(value)) return [new Date(value), 0]
      if (how === 'bytes' && /^[\w+/=]*$/.test(value))
        return [Uint8Array.from(atob(value), (letter) => letter.charCodeAt(0)), 0]
      return misfit
    }
    if ('ref' in how) return decode(value, exact, table.decodings[how.ref]!)
    if ('among' in how) return how.among.includes(value) ? [value, 0] : misfit
    if ('anyOf' in how)
      return how.anyOf
        .map((each) => decode(value, exact, each))
        .reduce((best, next) => (next[1] < best[1] ? next : best))
    if (!isNested(value) || Array.isArray(value) === !how.list) return misfit
    // Tags come first, so that a wrong branch of a union is left before its depths.
    const isWrong = (key: string): boolean => {
      const field = how.fields?.[key] as { among?: unknown[] } | undefined
      return !(key in value) || field?.among?.includes(value[key]) === false
    }
    if (how.required?.some(isWrong)) return misfit
    let cost = 0
    const entries = Object.entries(value).map(([key, item]) => {
      const inner = own(how.fields, key) ?? how.rest
      const [decoded, more] = inner ? decode(item, (exact as AnyFields)[key], inner) : [item, 1]
      cost += more
      return [key, decoded] as const
    })
    return [how.list ? entries.map(([, item]) => item) : Object.fromEntries(entries), cost]
  }
  const value: unknown = JSON.parse(text)
  if (decoding === 'any') return [value, 0]
  const quoted = text.replace(/"[^"\\]*(?:\\.[^"\\]*)*"|[-+.\deE]+/g, (token) =>
    /^-?\d{16,}$/.test(token) ? `"${token}"` : token,
  )
  return decode(value, JSON.parse(quoted), decoding)
}

const ignore = (): undefined => undefined

type SendRequest = (lastEventId?: string) => Promise<Response>

/** Reads server-sent events. `resend` is given where the request may be repeated. */
async function* feedOf(
  first: Response,
  { events }: BodyReading,
  table: ApiTable,
  resend: SendRequest | undefined,
  signal: AbortSignal | undefined,
): AsyncGenerator<FeedEvent<string, unknown>, void, void> {
  let response: Response | undefined = first
  let id: string | undefined
  let retry = 1000
  for (;;) {
    if (response && isFeed(response)) {
      const reader = response.body!.pipeThrough(new TextDecoderStream()).getReader()
      let buffer = ''
      try {
        if (response !== first && !id) yield { event: 'gap', data: { reason: 'interrupted' }, id }
        for (;;) {
          const chunk = await reader.read().catch(ignore)
          // Only a feed with declared events marks its end. For any other, a clean close is the end.
          if (chunk?.done && !events) return
          if (!chunk?.value) break
          const blocks = (buffer + chunk.value).split('\n\n')
          buffer = blocks.pop()!
          for (const block of blocks) {
            if (block === ':end' || signal?.aborted) return
            const lines = block.split('\n')
            const field = (name: string): string[] =>
              lines.flatMap((line) => (line.startsWith(`${name}: `) ? line.slice(name.length + 2) : []))
            const event = field('event')[0] ?? 'message'
            const data = field('data').join('\n')
            id = field('id')[0] ?? id
            retry = +(field('retry')[0] ?? retry)
            const how = event === 'gap' || event === 'error' ? 'any' : own(events, event)
            if (field('data').length && (how || !events))
              yield { event, data: !how ? data : data ? fromJson(data, how, table)[0] : undefined, id }
            if (event === 'error') return
          }
        }
      } finally {
        reader.cancel().catch(ignore)
      }
    } else if (response) {
      const { status } = response
      const { error } = await resultOf(response, {}, table)
      if (status === 204) return
      if (status < 500 && status !== 429) return yield { event: 'error', data: error, id }
    }
    if (signal?.aborted) return
    if (!resend) throw new TypeError('Feed cut off')
    await new Promise<void>((resolve) => {
      const wake = (): void => {
        clearTimeout(timer)
        signal?.removeEventListener('abort', wake)
        resolve()
      }
      const timer = setTimeout(wake, retry)
      signal?.addEventListener('abort', wake)
    })
    response = await resend(id).catch(ignore)
  }
}

const typeOf = (response: Response): string => response.headers.get('content-type') ?? ''
const isFeed = (response: Response): boolean => response.ok && /event-stream/.test(typeOf(response))

async function resultOf(
  response: Response,
  { as = '', decode = 'any' }: { as?: string; decode?: Decoding },
  table: ApiTable,
): Promise<{ ok: boolean; status: number; data?: unknown; error?: unknown; response: Response }> {
  const { ok, status } = response
  const type = typeOf(response)
  const isJson = /json(;|$)/.test(type)
  if (as === 'any') as = isJson ? 'json' : /^text/.test(type) ? 'text' : type ? 'blob' : 'empty'
  if (as === 'blob') return { ok, status, data: await response.blob(), response }

  const text = await response.text()
  let problem: object = { detail: text }
  try {
    if (!ok && /problem/.test(type)) problem = JSON.parse(text) as object
    else if (isJson && /json/.test(as)) {
      const [value, cost] = fromJson(text, decode, table)
      if (ok || cost < MISFIT) return { ok, status, [ok ? 'data' : 'error']: value, response }
    } else if (as === 'empty') return { ok, status, data: undefined, response }
    else if (/text/.test(as) && type) return { ok, status, data: text, response }
  } catch {
    // What is not JSON after all is reported below.
  }
  // A success that the API does not declare, such as a proxy's page, counts as a bad gateway.
  const failed = ok ? 502 : status
  const error = { type: 'about:blank', title: `Unexpected ${status} response`, status: failed, ...problem }
  return { ok: false, status: failed, error, response }
}

function connect(options: ClientOptions, table: ApiTable): (method: string) => unknown {
  const { basePath = table.basePath, credentials, fetch: given } = options
  const origin = (options.baseUrl ?? '').replace(/\/$/, '')
  const base = origin.replace(/.*\/\/[^/]*/, '').endsWith(basePath) ? origin : origin + basePath
  const ask = async <T>(option: GivenOrAsked<T>): Promise<T | undefined> =>
    typeof option === 'function' ? (option as () => T)() : option

  return (method) =>
    async (path: string, args: CallArguments = {}) => {
      const route = table.routes[`${method} ${path}`] ?? {}
      const { signal } = args
      const query = urlEncoded(args.query, 'query', route)
      const url = base + pathOf(path, args.params, route) + (query && `?${query}`)
      const [body, type] = args.body === undefined ? [] : bodyOf(args.body, route)
      const send: SendRequest = async (lastEventId) => {
        const headers = new Headers()
        const all = [
          { accept: 'application/json, */*;q=0.9' },
          await ask(options.headers),
          { 'content-type': type },
          !/GET|HEAD/.test(method) && { [table.csrfHeader]: await ask(options.csrfToken) },
          args.headers,
          lastEventId && { 'last-event-id': latin1(new TextEncoder().encode(lastEventId)) },
        ]
        for (const [name, value] of all.flatMap((each) => Object.entries<unknown>(each || {}))) {
          if (value === undefined) continue
          const style = route.styles?.[`header ${name}`]
          const text = joined(value, style)
          const escape = (letter: string): string =>
            `\\u${letter.charCodeAt(0).toString(16).padStart(4, '0')}`
          headers.set(name, style === 'json' ? text.replace(/[^ -~]/g, escape) : text)
        }
        // Under `exactOptionalPropertyTypes`, `RequestInit` takes no `undefined`.
        const init: object = { method, headers, body, signal, credentials }
        return (given ?? fetch)(url, init)
      }

      const response = await send()
      const { ok, status } = response
      const { answers = { '2XX': { as: 'json' } } } = route
      const reading: BodyReading =
        answers[status] ??
        answers[`${String(status)[0]}XX`] ??
        (ok ? {} : (answers['default'] ?? table.error ?? {}))
      if (!isFeed(response) || !/event|any/.test(reading.as!)) return resultOf(response, reading, table)
      const data = feedOf(response, reading, table, method === 'GET' ? send : undefined, signal)
      return { ok, status, data, response }
    }
}
// #endregion

export { connect, type ApiTable, type BodyReading, type Decoding, type RouteEntry }
