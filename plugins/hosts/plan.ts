import { isIPv6, Server } from 'node:net'
import { IrisError } from '../../lib/core/errors.js'
import { checkOptions } from '../../lib/core/options.js'
import {
  autoTlsRules,
  hostRules,
  REQUIRED,
  tlsRules,
  type Host,
  type HostFields,
  type HostFunction,
} from './host.js'
import type { HostsOptions } from './options.js'

/** A host after validation, with its addresses parsed. */
export interface HostPlan extends HostFields {
  /** Names the host in an error. */
  label: string
  tcp?: TcpAddress
  redirect?: TcpAddress
  start?: HostFunction
}

/** The keys that each form of host cannot have. The first that is present gives the form. */
const CONFLICTS: Record<string, (keyof HostFields)[]> = {
  server: ['unix', 'fd', 'mode', 'tls', 'autoTls'],
  unix: ['addr', 'fd', 'autoTls', 'reusePort'],
  fd: ['addr', 'mode', 'autoTls', 'reusePort'],
  addr: ['mode'],
}

/** Checks a host before anything listens. */
export function planHost(host: Host, index: number, options: HostsOptions): HostPlan {
  const owner = `app.run, host ${index + 1}`
  if (typeof host === 'function') return { label: `host ${index + 1} (a function)`, start: host }
  if (host instanceof Server) throw new IrisError('IRIS_HOST', `${owner}: write a server as { server }.`)
  const fields: HostFields = typeof host === 'object' ? host : { addr: String(host) }
  checkOptions(owner, fields, hostRules)
  checkForm(owner, fields)
  const { addr, unix, fd, tls, autoTls } = fields
  if (tls) checkOptions(`${owner}, tls`, tls, tlsRules, REQUIRED.tls)
  if (autoTls) checkOptions(`${owner}, autoTls`, autoTls, autoTlsRules, REQUIRED.autoTls)

  const tcp = addr === undefined ? undefined : parseAddress(addr)
  const reusePort = tcp !== undefined && (fields.reusePort ?? options.reusePort)
  if (reusePort) checkReusePort(owner, options)
  const redirect = (autoTls ? (autoTls.redirect ?? ':80') : tls?.redirect) ?? false
  const place = addr ?? unix
  const otherwise = fd === undefined ? `host ${index + 1} (a server)` : `file descriptor ${fd}`
  return {
    ...fields,
    label: place === undefined ? otherwise : `'${place}'`,
    tcp,
    reusePort,
    redirect: redirect === false ? undefined : parseAddress(redirect),
  }
}

function checkForm(owner: string, fields: HostFields): void {
  const has = (key: string): boolean => fields[key as keyof HostFields] !== undefined
  const form = Object.keys(CONFLICTS).find(has)
  if (form === undefined) throw new IrisError('IRIS_HOST', `${owner}: give one of addr, unix, fd and server.`)
  const pair = has('tls') && has('autoTls') ? ['tls', 'autoTls'] : [form, CONFLICTS[form]!.find(has)]
  if (pair[1] !== undefined) {
    throw new IrisError(
      'IRIS_HOST',
      `${owner}: '${pair[0]}' and '${pair[1]}' cannot be combined. Remove one.`,
    )
  }
}

/** A Node that does not know the option ignores it, and the second process then finds the port taken. */
function checkReusePort(owner: string, { workers }: HostsOptions): void {
  if (workers !== undefined) {
    throw new IrisError(
      'IRIS_HOST',
      `${owner}: workers share their ports already, and with reusePort a reload would drop connections. Remove it.`,
    )
  }
  const [major = 0, minor = 0] = process.versions.node.split('.').map(Number)
  const isKnown = major > 23 || (major === 23 && minor >= 1) || (major === 22 && minor >= 12)
  if (!isKnown || !['linux', 'freebsd', 'sunos', 'aix'].includes(process.platform)) {
    throw new IrisError(
      'IRIS_HOST',
      `${owner}: reusePort needs Node 22.12 or later on Linux, FreeBSD, Solaris or AIX, and this is ` +
        `${process.version} on ${process.platform}. The option 'workers' shares a port everywhere.`,
    )
  }
}

export interface TcpAddress {
  /** Empty for all interfaces. */
  host: string
  port: number
}

const ADDRESS = /^(?:(?:\[(?<ipv6>[^\]]+)\]|(?<name>[\w.-]*)):)?(?<port>\d{1,5})$/

function parseAddress(address: string | number): TcpAddress {
  const { ipv6, name = '', port } = ADDRESS.exec(String(address))?.groups ?? {}
  if (port === undefined || Number(port) > 65535 || (ipv6 !== undefined && !isIPv6(ipv6))) {
    throw new IrisError(
      'IRIS_HOST',
      `'${address}' is not an address. Write a port from 0 to 65535, ':8080', '127.0.0.1:8080' or '[::1]:8080'.`,
    )
  }
  return { host: ipv6 ?? name, port: Number(port) }
}
