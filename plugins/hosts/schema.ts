import { is, type Rule } from '../../lib/core/options.js'
import { fromJsonSchema, type SchemaOf } from '../../lib/schemas/dialects/index.js'
import { autoTlsRules, hostRules, isAddress, REQUIRED, tlsRules, type Host } from './host.js'
import { clientIpRules, rules, type HostsOptions } from './options.js'

/** The plugin's options but for its handlers, and the hosts for `app.run` under `listen`. */
export interface HostsConfig extends Omit<HostsOptions, 'onServe' | 'onError' | 'onShutdown'> {
  listen: Host[]
}

/** The schema of the options that a file can hold. `nested` has those of the options that have options themselves. */
function schemaOf(
  table: Readonly<Record<string, Rule>>,
  required: readonly string[],
  nested: object = {},
): object {
  const given = Object.entries(table).flatMap(([name, { schema }]) =>
    schema ? [[name, schema] as const] : [],
  )
  const properties = { ...Object.fromEntries(given), ...nested }
  return { type: 'object', properties, required, additionalProperties: false }
}

const host = schemaOf(hostRules, [], {
  tls: schemaOf(tlsRules, REQUIRED.tls),
  autoTls: schemaOf(autoTlsRules, REQUIRED.autoTls),
})
const addressOrHost = is.either(isAddress, { ...is.object, schema: host })

/**
 * The schema of a deployment, for `loadConfig`, alone or as a field of a larger one.
 *
 * @example
 * const { listen, ...options } = loadConfig('hosts.yml', hostsSchema)
 * await app.register(iris, { hosts: options })
 * await app.run(...listen)
 */
export const hostsSchema: SchemaOf<HostsConfig> = fromJsonSchema(
  schemaOf(rules, ['listen'], {
    listen: { type: 'array', items: addressOrHost.schema, minItems: 1 },
    clientIp: schemaOf(clientIpRules, ['header', 'trusted']),
  }),
)
