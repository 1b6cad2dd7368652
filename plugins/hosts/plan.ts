import { isIPv6, Server } from 'node:net'
import { IrisError } from '../../lib/core/errors.js'
import { checkOptions } from '../../lib/core/options.js'
import { connectionLimit, type ConnectionLimit } from './connection-limit.js'
import { ADDRESS, autoTlsRules, hostRules, REQUIRED, tlsRules } from './host.js'
import type { Host, HostFields, HostFunction } from './host.js'
import type { Runtime } from './runtime.js'

/** A host that has been checked, with its addresses parsed. */
export interface HostPlan extends HostFields {
  /** Names the host in an error. */
  label: string
  tcp?: TcpAddress
  redirect?: TcpAddress
  start?: HostFunction
  limit?: ConnectionLimit
}

export interface TcpAddress {
  /** Empty for all interfaces. */
  host: string
  port: number
  reusePort: boolean
}

/** For each key of a host, those that cannot stand beside it. */
const CONFLICTS = {
  tls: ['autoTls'],
  server: ['unix', 'fd', 'mode', 'tls', 'autoTls'],
  unix: ['addr', 'fd', 'autoTls', 'reusePort'],
  fd: ['addr', 'mode', 'autoTls', 'reusePort'],
  addr: ['mode'],
}

/** Node ignores an option that it does not know, and the second process would then find the port taken. */
const HAS_REUSE_PORT =
  !/^v(20|23\.0)\./.test(process.version) && ['linux', 'freebsd', 'sunos', 'aix'].includes(process.platform)

/** Checks a host before anything listens. */
export function planHost({ app, options }: Runtime, host: Host, index: number): HostPlan {
  const name = `host ${index + 1}`
  const owner = `app.run, ${name}`
  if (typeof host === 'function') return { label: `${name} (a function)`, start: host }
  if (host instanceof Server) refuseHost(owner, 'write a server as { server }')
  const fields: HostFields = typeof host === 'object' ? host : { addr: String(host) }
  checkFields(owner, fields)

  const { addr, unix, tls, autoTls } = fields
  const reusePort = addr !== undefined && (fields.reusePort ?? options.reusePort ?? false)
  if (reusePort && options.workers !== undefined)
    refuseHost(
      owner,
      'workers share their ports already, and with reusePort a reload would drop connections. Remove it',
    )
  if (reusePort && !HAS_REUSE_PORT) {
    refuseHost(
      owner,
      'reusePort needs Node 22.12 or later on Linux, FreeBSD, Solaris or AIX, and this is ' +
        `${process.version} on ${process.platform}. The option 'workers' shares a port everywhere`,
    )
  }
  const label = (addr ?? unix) === undefined ? name : `'${addr ?? unix}'`
  const redirect = autoTls ? (autoTls.redirect ?? ':80') : (tls?.redirect ?? false)
  return {
    ...fields,
    label,
    tcp: addr === undefined ? undefined : parseAddress(owner, addr, reusePort),
    redirect: redirect === false ? undefined : parseAddress(owner, redirect, reusePort),
    limit: connectionLimit(`Host ${label}`, fields, app.log),
  }
}

export function refuseHost(owner: string, problem: string): never {
  throw new IrisError('IRIS_HOST', `${owner}: ${problem}.`)
}

function checkFields(owner: string, fields: HostFields): void {
  checkOptions(owner, fields, hostRules)
  const has = (key: string): boolean => fields[key as keyof HostFields] !== undefined
  if (!['addr', 'unix', 'fd', 'server'].some(has)) refuseHost(owner, 'give one of addr, unix, fd and server')
  for (const [key, conflicts] of Object.entries(CONFLICTS)) {
    const other = has(key) && conflicts.find(has)
    if (other) refuseHost(owner, `'${key}' and '${other}' cannot be combined. Remove one`)
  }
  if (fields.tls) checkOptions(`${owner}, tls`, fields.tls, tlsRules, REQUIRED.tls)
  if (fields.autoTls) checkOptions(`${owner}, autoTls`, fields.autoTls, autoTlsRules, REQUIRED.autoTls)
}

function parseAddress(owner: string, address: string | number, reusePort: boolean): TcpAddress {
  const [, ipv6, name = '', port] = ADDRESS.exec(String(address)) ?? []
  if (port === undefined || Number(port) > 65535 || (ipv6 !== undefined && !isIPv6(ipv6)))
    refuseHost(
      owner,
      `'${address}' is not an address. Write a port, ':8080', '127.0.0.1:8080' or '[::1]:8080'`,
    )
  return { host: ipv6 ?? name, port: Number(port), reusePort }
}
