import { IrisError } from '../../lib/core/errors.js'
import { checkOptions, refuseOption, refuseUnset } from '../../lib/core/options.js'
import { isOrigin, OriginList } from '../../lib/http/origins.js'
import { DEFAULT_METHODS, entriesOf, rules, type CorsOptions } from './options.js'

const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/
const PREFLIGHT_VARY = ['Access-Control-Request-Method', 'Access-Control-Request-Headers', 'Origin']

type Header = readonly [name: string, value: string]

/** One set of options, checked and turned into the headers that it sends. */
export interface Policy {
  options: CorsOptions
  origins: OriginList | '*'
  /** What an allowed origin gets, beside `Access-Control-Allow-Origin`. */
  headers: Header[]
  preflightHeaders: Header[]
  /** The request headers that a preflight's answer depends on. */
  preflightVary: string[]
}

export function policyOf(owner: string, options: CorsOptions): Policy {
  checkOptions(owner, options, rules)
  refuseUnset(owner, options, ['allowMethods', 'allowHeaders'])
  const { allowCredentials, allowPrivateNetwork, maxAge = 0 } = options
  const names = (option: 'allowMethods' | 'allowHeaders' | 'exposeHeaders', byDefault = ''): string => {
    const items = entriesOf(options[option] ?? byDefault)
    const bad = items.find((item) => !TOKEN.test(item))
    if (bad !== undefined) refuseOption(owner, `'${bad}' in '${option}' is not a valid name.`)
    if (allowCredentials && items.includes('*'))
      refuseWildcard(
        owner,
        `with allowCredentials, browsers take '*' in '${option}' for a name. List the names.`,
      )
    return items.join(', ')
  }
  const filled = (...headers: Header[]): Header[] => headers.filter(([, value]) => value !== '')
  const headers = filled(
    ['access-control-allow-credentials', allowCredentials ? 'true' : ''],
    ['access-control-expose-headers', names('exposeHeaders')],
  )
  return {
    options: { ...options },
    origins: originsOf(owner, options),
    headers,
    preflightHeaders: filled(
      ...headers,
      ['access-control-allow-methods', names('allowMethods', DEFAULT_METHODS).toUpperCase()],
      ['access-control-allow-headers', names('allowHeaders')],
      ['access-control-max-age', maxAge === 0 ? '' : String(Math.max(maxAge, 0))],
    ),
    preflightVary: [
      ...PREFLIGHT_VARY,
      ...(allowPrivateNetwork ? ['Access-Control-Request-Private-Network'] : []),
    ],
  }
}

function originsOf(owner: string, options: CorsOptions): Policy['origins'] {
  const { allowOrigins, allowOriginsFunc, allowCredentials } = options
  const isOpen = allowOrigins === undefined && allowOriginsFunc === undefined
  if (isOpen) refuseUnset(owner, options, ['allowOrigins', 'allowOriginsFunc'])
  const origins = isOpen ? ['*'] : entriesOf(allowOrigins ?? [])
  const bad = origins.find((origin) => origin !== '*' && !isOrigin.test(origin))
  if (bad !== undefined) {
    const hint =
      bad === 'null'
        ? "Any site can send 'null' from a sandboxed frame. If you need it, allow it in allowOriginsFunc."
        : `Write ${isOrigin.expected}.`
    throw new IrisError('IRIS_CORS_ORIGIN', `${owner}: '${bad}' is not an origin. ${hint}`)
  }
  if (!origins.includes('*')) return new OriginList(origins)
  if (allowCredentials)
    refuseWildcard(
      owner,
      "allowCredentials cannot go with allowOrigins '*', the default. List the origins that you trust.",
    )
  if (allowOriginsFunc !== undefined)
    refuseWildcard(
      owner,
      "allowOrigins '*' allows every origin, so allowOriginsFunc would never be asked. Remove one.",
    )
  return '*'
}

function refuseWildcard(owner: string, cause: string): never {
  throw new IrisError('IRIS_CORS_WILDCARD', `${owner}: ${cause}`)
}
