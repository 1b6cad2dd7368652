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

/** Where parsed JSON holds dates, big integers and bytes. In a union or an error it describes every field. */
type Decoding =
  | string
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
  Object.prototype.hasOwnProperty.call(object ?? {}, key) ? object![key] : undefined

const isNested = (value: unknown): value is AnyFields =>
  Object(value) === value && !(value instanceof Date || value instanceof Blob || value instanceof Uint8Array)

const hasFile = (value: unknown): boolean =>
  value instanceof Blob || (isNested(value) && Object.values(value).some(hasFile))

const latin1 = (bytes: Uint8Array): string => Array.from(bytes, (byte) => String.fromCharCode(byte)).join('')

function toJson(value: unknown): string {
  const mark = String(Math.random())
  const text = JSON.stringify(value, function (this: AnyFields, key, item: unknown) {
    if (typeof item === 'bigint') return mark + item + mark
    return this[key] instanceof Uint8Array ? toText(this[key]) : item
  })
  return text.split(`"${mark}`).join('').split(`${mark}"`).join('')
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
  if (Array.isArray(value) && (hasBrackets ? !value.some(isNested) : !style))
    return value.length
      ? value.flatMap((item) => pairsOf(name, item, 'json', escape))
      : [[`${name}[length]`, '0']]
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

function bodyOf(body: unknown, route: RouteEntry): [body: string | Blob | FormData, type?: string] {
  const { sends = hasFile(body) ? 'multipart/' : 'application/json' } = route
  if (body instanceof FormData) return [body]
  if (body instanceof Blob) return [body, route.sends?.includes('*') ? body.type : (route.sends ?? body.type)]
  if (sends.endsWith('urlencoded')) return [urlEncoded(body, 'body', route), sends]
  if (!sends.startsWith('multipart/')) return [sends.endsWith('json') ? toJson(body) : toText(body), sends]
  // `FormData` would rewrite the line breaks in text.
  const boundary = `${Math.random()}${Math.random()}`
  const quoted = (name: string): string => `"${name.replace(/["\r\n]/g, escapeUrl)}"`
  const parts = formOf(body, 'body', route).flatMap(([name, value]) => [
    `--${boundary}\r\nContent-Disposition: form-data; name=${quoted(name)}`,
    value instanceof Blob
      ? `; filename=${quoted((value as { name?: string }).name || 'blob')}\r\nContent-Type: ${value.type || 'application/octet-stream'}`
      : '',
    '\r\n\r\n',
    value,
    '\r\n',
  ])
  return [new Blob([...parts, `--${boundary}--\r\n`]), `multipart/form-data; boundary=${boundary}`]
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
    if (typeof how === 'string') {
      if (how === 'any' || how === typeof value) return [value, Number(how === 'number' && value !== exact)]
      if (typeof value === 'string') {
        if (how === 'date' && /^.\d+-\d\d-/.test(value)) return [new Date(value), 0]
        if (how === 'bytes' && /^[a-z\d+/]*=*$/i.test(value))
          return [Uint8Array.from(atob(value), (letter) => letter.charCodeAt(0)), 0]
      }
      if (!Number.isInteger(value)) return misfit
      const integer = BigInt(exact as string)
      const time = own({ s: Number(value) * 1000, ms: Number(value), ns: Number(integer / BigInt(1e6)) }, how)
      return how === 'bigint' ? [integer, 0] : time === undefined ? misfit : [new Date(time), 0]
    }
    if ('ref' in how) return decode(value, exact, table.decodings[how.ref]!)
    if ('among' in how) return how.among.includes(value) ? [value, 0] : misfit
    if ('anyOf' in how)
      return how.anyOf
        .map((each) => decode(value, exact, each))
        .reduce((best, next) => (next[1] < best[1] ? next : best))
    if (!isNested(value) || Array.isArray(value) !== !!how.list) return misfit
    // Tags come first, so that a wrong branch of a union is left before its depths.
    const isWrong = (key: string): boolean => {
      const { among } = Object(own(how.fields, key)) as { among?: unknown[] }
      return own(value, key) === undefined || among?.includes(value[key]) === false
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
  return decode(value, quoted === text ? value : JSON.parse(quoted), decoding)
}

type SendRequest = (lastEventId?: string) => Promise<Response>

/** Reads server-sent events. `resend` is given where the request may be repeated. */
async function* feedOf(
  first: Response,
  { events }: BodyReading,
  table: ApiTable,
  resend: SendRequest | undefined,
  signal: AbortSignal | undefined,
): AsyncGenerator<FeedEvent<string, unknown>> {
  let response: Response | undefined = first
  let id: string | undefined
  let retry = 1000
  for (;;) {
    if (response?.ok && isFeed(response)) {
      const reader = response.body!.pipeThrough(new TextDecoderStream()).getReader()
      let [buffer, event, nextId, lines] = ['', '', id, [] as string[]]
      try {
        if (response !== first && !id) yield { event: 'gap', data: { reason: 'interrupted' }, id }
        for (;;) {
          const chunk = await reader.read().catch(() => undefined)
          // Only a feed with declared events marks its end. For any other, a clean close is the end.
          if (chunk?.done && !events) return
          if (!chunk || chunk.done) break
          const whole = chunk.value.split('\n')
          whole[0] = buffer + whole[0]!
          buffer = whole.pop()!
          for (const line of whole) {
            if (line === ':end' || signal?.aborted) return
            const [, field, text = ''] = /^([^:\r]*):? ?([^\r]*)/.exec(line)!
            if (field === 'data') lines.push(text)
            if (field === 'event') event = text
            if (field === 'id') nextId = text
            if (field === 'retry') retry = Number(text)
            if (line.trim()) continue
            id = nextId
            event ||= 'message'
            const how = event === 'gap' || event === 'error' ? 'any' : own(events, event)
            const data = lines.join('\n')
            if (lines.length > 0 && (how || !events))
              yield { event, data: !how ? data : data ? fromJson(data, how, table)[0] : undefined, id }
            if (event === 'error') return
            event = ''
            lines = []
          }
        }
      } finally {
        reader.cancel().catch(() => undefined)
      }
    } else if (response) {
      const { status } = response
      const { error } = await resultOf(response, {}, table)
      if (status === 204) return
      if (status < 500 && status !== 429) return yield { event: 'error', data: error, id }
    }
    if (signal?.aborted) return
    if (!resend) throw new TypeError('The feed was cut off')
    await new Promise<void>((resolve) => {
      const wake = (): void => {
        clearTimeout(timer)
        signal?.removeEventListener('abort', wake)
        resolve()
      }
      const timer = setTimeout(wake, retry)
      signal?.addEventListener('abort', wake)
    })
    response = await resend(id).catch(() => undefined)
  }
}

const typeOf = (response: Response): string => response.headers.get('content-type') ?? ''
const isFeed = (response: Response): boolean => typeOf(response).startsWith('text/event-stream')

async function resultOf(
  response: Response,
  { as, decode = 'any' }: BodyReading,
  table: ApiTable,
): Promise<ApiSuccess<unknown, number> | ApiFailure<unknown, number>> {
  const { ok, status } = response
  const type = typeOf(response)
  const isJson = /[/+]json(;|$)/.test(type)
  const resultWith = (value: unknown): ApiSuccess<unknown, number> | ApiFailure<unknown, number> =>
    ok ? { ok, status, data: value, response } : { ok, status, error: value, response }
  if (as === 'blob' || (as === 'any' && ok && !isJson && !/^text\/|^$/.test(type)))
    return resultWith(await response.blob())

  const text = await response.text()
  let problem: unknown
  try {
    if (!ok && type.includes('problem+json')) problem = JSON.parse(text)
    else if (isJson && text && as && /json|any/.test(as)) {
      const [value, cost] = fromJson(text, decode, table)
      if (ok || cost < MISFIT) return resultWith(value)
    } else if (as === 'empty' || (as === 'any' && !text)) return resultWith(undefined)
    else if (as === 'any' || (as?.endsWith('text') && ok && type)) return resultWith(text)
  } catch {
    // What is not JSON after all is reported below.
  }
  // A success that the API does not declare, such as a proxy's page, counts as a bad gateway.
  const failed = ok ? 502 : status
  const title = ok ? `Unexpected ${status} response` : response.statusText || `Status ${status}`
  const error = {
    type: 'about:blank',
    title,
    status: failed,
    ...((problem as object) ?? (text && { detail: text })),
  }
  return { ok: false, status: failed, error, response }
}

function connect(options: ClientOptions, table: ApiTable, methods: string[]): unknown {
  const { basePath = table.basePath, credentials, fetch: given } = options
  const origin = (options.baseUrl ?? '').replace(/\/$/, '')
  const base = origin.replace(/.*\/\/[^/]*/, '').endsWith(basePath) ? origin : origin + basePath
  const ask = async <T>(option: GivenOrAsked<T>): Promise<T | undefined> =>
    typeof option === 'function' ? (option as () => T)() : option

  async function call(method: string, path: string, args: CallArguments = {}): Promise<unknown> {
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
        { 'content-type': type || undefined },
        !/GET|HEAD|OPTIONS/.test(method) && { [table.csrfHeader]: await ask(options.csrfToken) },
        args.headers,
        lastEventId && { 'last-event-id': latin1(new TextEncoder().encode(lastEventId)) },
      ]
      for (const [name, value] of all.flatMap((each) => Object.entries<unknown>(each || {}))) {
        if (value === undefined) continue
        const style = route.styles?.[`header ${name}`]
        const text = joined(value, style)
        const escape = (letter: string): string => `\\u${letter.charCodeAt(0).toString(16).padStart(4, '0')}`
        headers.set(name, style === 'json' ? text.replace(/[^ -~]/g, escape) : text)
      }
      return (given ?? fetch)(url, { method, headers, body, signal, credentials } as RequestInit)
    }

    const response = await send()
    const { ok, status } = response
    const { answers = { '2XX': { as: 'json' } } } = route
    const reading: BodyReading =
      answers[status] ??
      answers[`${Math.floor(status / 100)}XX`] ??
      (ok ? {} : (answers['default'] ?? table.error ?? {}))
    if (!ok || !isFeed(response) || (reading.as !== 'events' && reading.as !== 'any'))
      return resultOf(response, reading, table)
    const data = feedOf(response, reading, table, method === 'GET' ? send : undefined, signal)
    return { ok, status, data, response }
  }
  return Object.fromEntries(methods.map((name) => [name, call.bind(undefined, name.toUpperCase())]))
}
// #endregion

export { connect, type ApiTable, type BodyReading, type Decoding, type RouteEntry }
