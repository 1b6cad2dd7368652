import { BlockList, isIP, type AddressInfo, type Server } from 'node:net'
import { Server as TlsServer } from 'node:tls'
import { refuseOption } from '../core/options.js'

const familyOf = (address: string): 'ipv4' | 'ipv6' => (isIP(address) === 4 ? 'ipv4' : 'ipv6')

/**
 * Tests an address against a list of addresses, CIDR ranges and `'loopback'`. An IPv4 address is the
 * same in its IPv6 form. `owner` names the list in an error.
 */
export function addressTest(
  owner: string,
  entries: readonly string[],
): (address: string | undefined) => boolean {
  const list = new BlockList()
  for (const entry of entries.flatMap((each) => (each === 'loopback' ? ['127.0.0.0/8', '::1'] : each))) {
    const [, address = '', bits] = /^([^/]+)(?:\/(\d{1,3}))?$/.exec(entry) ?? []
    const width = isIP(address) === 4 ? 32 : 128
    if (isIP(address) === 0 || Number(bits) > width) {
      refuseOption(owner, `'${entry}' is not an address, a range such as '10.0.0.0/8', or 'loopback'.`)
    }
    list.addSubnet(address, Number(bits ?? width), familyOf(address))
  }
  return (address = '') => isIP(address) !== 0 && list.check(address, familyOf(address))
}

export interface ListenEvent {
  /** The address, or the path of a Unix socket. */
  host: string
  /** 0 for a Unix socket. */
  port: number
  tls: boolean
  url: string
}

/** Where a server listens. The URL of one on all interfaces names `localhost`, so that it can be opened. */
export function addressOf(server: Server): ListenEvent {
  const tls = server instanceof TlsServer
  // Node knows no path for a Unix socket that it was given as a descriptor.
  const bound: AddressInfo | string = server.address() ?? ''
  if (typeof bound === 'string' || !bound.port) {
    const path = typeof bound === 'string' ? bound : ''
    return { host: path, port: 0, tls, url: `unix:${path}` }
  }
  const { address: host, port } = bound
  const name = host === '::' || host === '0.0.0.0' ? 'localhost' : host.includes(':') ? `[${host}]` : host
  return { host, port, tls, url: `${tls ? 'https' : 'http'}://${name}:${port}` }
}

/** What tells one client from another: its IPv4 address, or its /64 for IPv6, as one subscriber has all of that. */
export function networkOf(ip: string): string {
  if (isIP(ip) !== 6 || ip.includes('.')) return ip.replace(/^::ffff:/i, '')
  const [head = [], tail = []] = ip.split('::').map((half) => half.split(':').filter(Boolean))
  const groups = [...head, ...Array<string>(8 - head.length - tail.length).fill('0'), ...tail]
  const network = groups.slice(0, 4).map((group) => parseInt(group, 16).toString(16))
  return `${network.join(':')}::/64`
}
