import type { FastifyReply, FastifyRequest } from 'fastify'
import { checkOptions, is, refuseOption, withDefaults, type Rules } from '../core/options.js'
import packages from '../core/packages.cjs'
import { schemeOf } from './forwarded.js'

export interface CookieOptions {
  /** Default: the plugin's own name, after `__Host-` where the cookie is Secure and has no `domain` or `path`. */
  name?: string
  /** Default: `'/'`. */
  path?: string
  /** Shares the cookie with the subdomains of this domain. Default: only the host that set it. */
  domain?: string
  /** Default: `'lax'`. */
  sameSite?: 'strict' | 'lax' | 'none'
  /** Default: `'auto'`, which is Secure under TLS, or when a proxy says so in `X-Forwarded-Proto`. */
  secure?: boolean | 'auto'
  /** Default: `true`. */
  httpOnly?: boolean
  /** With `false`, the browser drops the cookie when it closes. Default: `true`. */
  persistent?: boolean
  /** How many well-formed cookies of this name are tried in one request. Later ones are ignored. Default: 8. */
  maxCopies?: number
}

/** What HTTP allows as the name of a header or a cookie. */
export const isName = is.text("a name of letters, digits, '-' and '_'", /^[\w!#$%&'*+.^`|~-]+$/)

const rules: Rules<CookieOptions> = {
  name: isName,
  path: is.text("a path that starts with '/', in ASCII and with no ';'", /^\/[!-:=-~]*$/),
  domain: is.text("a domain such as 'example.com'", /^(?!.*[^.]{64})\.?[a-z\d]+(?:(?:\.|-+)[a-z\d]+)*$/i),
  sameSite: is.oneOf('strict', 'lax', 'none'),
  secure: is.oneOf(true, false, 'auto'),
  httpOnly: is.boolean,
  persistent: is.boolean,
  maxCopies: is.integer(1, 100),
}

const defaults: Required<Omit<CookieOptions, 'name' | 'domain'>> = {
  path: '/',
  sameSite: 'lax',
  secure: 'auto',
  httpOnly: true,
  persistent: true,
  maxCopies: 8,
}

const VERBATIM = { encode: (text: string) => text, decode: (text: string) => text }

/**
 * One cookie of a plugin's own, whose values need no escaping. It does without the hooks of
 * @fastify/cookie, which every route would pay for, and leaves the user free to register that plugin.
 */
export class OwnCookie {
  readonly #settings: CookieOptions & typeof defaults
  readonly #plainName: string
  readonly #secureName: string

  constructor(plugin: string, defaultName: string, options: CookieOptions) {
    checkOptions(`${plugin}: cookie`, options, rules)
    const settings = (this.#settings = withDefaults(defaults, options))
    const { name, path, domain, sameSite } = settings
    const isHostWide = path === '/' && domain === undefined
    this.#plainName = name ?? defaultName
    // Browsers let no other host, not even a subdomain, set a cookie with this prefix.
    this.#secureName = name ?? (isHostWide ? `__Host-${defaultName}` : defaultName)

    const refuse = (reason: string): never => {
      refuseOption(plugin, `browsers would drop this cookie: ${reason}.`)
    }
    if (/^__Host-/i.test(this.#plainName) && !isHostWide) refuse("a '__Host-' name takes no domain or path")
    if (sameSite === 'none' || /^__(?:Host|Secure)-/i.test(this.#plainName)) {
      if (settings.secure === false) refuse("sameSite 'none' and a prefixed name need 'secure'")
      settings.secure = true
    }
  }

  /** Whether the request has a cookie of this name, whatever its value. */
  isSent(request: FastifyRequest): boolean {
    return this.#valuesIn(request).length > 0
  }

  /**
   * The values that have our format, in the order sent and at most `maxCopies` of them. A browser keeps a
   * cookie of one name for each path and domain, and sends all that apply, so the first may be stale.
   */
  read(request: FastifyRequest, format: RegExp): string[] {
    const values = this.#valuesIn(request).filter((value) => format.test(value))
    return values.length <= 1 ? values : [...new Set(values)].slice(0, this.#settings.maxCopies)
  }

  #valuesIn(request: FastifyRequest): string[] {
    const header = request.headers.cookie
    if (header === undefined) return []
    const name = this.#isSecure(request) ? this.#secureName : this.#plainName
    const values: string[] = []
    // `parse` keeps only the first value of a name.
    for (const pair of header.includes(name, header.indexOf(name) + 1) ? header.split(';') : [header]) {
      const value = packages.cookie().parse(pair, VERBATIM)[name]
      if (value !== undefined) values.push(value)
    }
    return values
  }

  /** `lifetime` is in milliseconds, and 0 removes the cookie. */
  write(reply: FastifyReply, value: string, lifetime: number): void {
    reply.header('set-cookie', this.serialize(reply.request, value, lifetime))
  }

  serialize(request: FastifyRequest, value: string, lifetime: number): string {
    const { path, domain, sameSite, httpOnly, persistent } = this.#settings
    const name = this.#isSecure(request) ? this.#secureName : this.#plainName
    // A proxy that is not trusted is believed in this alone: a false claim only costs its sender the cookie.
    const saysTls = /^(?:https|wss)\b/i.test(String(request.headers['x-forwarded-proto']))
    const secure = this.#isSecure(request) || (this.#settings.secure === 'auto' && saysTls)
    const maxAge = persistent || lifetime === 0 ? Math.ceil(lifetime / 1000) : undefined
    const attributes = { ...VERBATIM, path, domain, sameSite, httpOnly, secure, maxAge }
    return packages.cookie().serialize(name, value, attributes)
  }

  #isSecure(request: FastifyRequest): boolean {
    const { secure } = this.#settings
    return secure === 'auto' ? schemeOf(request) === 'https' : secure
  }
}
