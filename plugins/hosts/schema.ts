import { fromJsonSchema, type SchemaOf } from '../../lib/schemas/dialects/index.js'
import type { Host } from './host.js'
import { limitRules, MAX_TIMER, OCTAL_MODE, timeoutRules, type HostsOptions } from './options.js'

/** The plugin's options but for its handlers, and the hosts for `app.run` under `listen`. */
export interface HostsConfig extends Omit<HostsOptions, 'onServe' | 'onError' | 'onShutdown'> {
  listen: Host[]
}

const object = (properties: object, ...required: string[]): object => ({
  type: 'object',
  properties,
  required,
  additionalProperties: false,
})
const integer = (minimum: number, maximum = MAX_TIMER): object => ({ type: 'integer', minimum, maximum })
const list = (items: object): object => ({ type: 'array', items, minItems: 1 })
const string = { type: 'string' }
const boolean = { type: 'boolean' }
const addresses = [
  integer(0, 65535),
  {
    type: 'string',
    pattern: String.raw`^((\[[^\]]+\]|[\w.-]*):)?\d{1,5}$`,
    errorMessage: "Expected an address such as ':8080', '127.0.0.1:8080' or '[::1]:8080'",
  },
]

const secure = {
  http2: boolean,
  redirect: { anyOf: [...addresses, { const: false }] },
  redirectPort: integer(1, 65535),
  options: { type: 'object' },
}

const settings = {
  ...Object.fromEntries(Object.keys({ ...timeoutRules, ...limitRules }).map((name) => [name, integer(0)])),
  reusePort: boolean,
  altSvc: string,
}

const host = object({
  addr: { anyOf: addresses },
  unix: string,
  // As a number, 660 would be decimal.
  mode: {
    type: 'string',
    pattern: OCTAL_MODE.source,
    errorMessage: "Expected permissions as text, such as '660'",
  },
  fd: integer(0),
  tls: object(
    { key: string, cert: string, passphrase: string, reload: integer(0), ...secure },
    'key',
    'cert',
  ),
  autoTls: object(
    {
      domains: list(string),
      email: string,
      cacheDir: string,
      directoryUrl: string,
      directoryCa: string,
      ...secure,
    },
    'domains',
    'cacheDir',
  ),
  ...settings,
})

/**
 * The schema of a deployment, for `loadConfig`, alone or as a field of a larger one.
 *
 * @example
 * const { listen, ...options } = loadConfig('hosts.yml', hostsSchema)
 * await app.register(iris, { hosts: options })
 * await app.run(...listen)
 */
export const hostsSchema: SchemaOf<HostsConfig> = fromJsonSchema(
  object(
    {
      listen: list({ anyOf: [...addresses, host] }),
      ...settings,
      banner: boolean,
      signals: boolean,
      shutdownTimeout: integer(0),
      shutdownDelay: integer(0),
      readinessPath: string,
      livenessPath: string,
      healthTimeout: integer(1),
      healthCache: integer(0),
      clientIp: object({ header: string, trusted: list(string) }, 'header', 'trusted'),
      workers: { anyOf: [integer(1, 1024), { const: 'auto' }] },
      workerTimeout: integer(1),
    },
    'listen',
  ),
)
