import { isIP } from 'node:net'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { domainToASCII } from 'node:url'
import { IrisError, messageOf } from '../../../lib/core/errors.js'
import type { AutoTlsOptions } from '../host.js'
import { checkPair, readPem } from '../pem.js'
import { refuseHost } from '../plan.js'
import type { Renewal, SecureHost } from '../tls.js'
import { HOUR, readAttempts, writeAttempts } from './attempts.js'
import { cacheFolderOf, LETS_ENCRYPT, readIfExists, stemOf, writePrivate } from './cache.js'
import { withLock } from './lock.js'
import { checkCanOrder, placeOrder } from './order.js'

const [SECOND, MINUTE] = [1000, 60_000]

/** Serves the cached certificate, or else orders one. */
export async function fromAuthority(options: AutoTlsOptions, host: SecureHost): Promise<Renewal> {
  const { owner, signal } = host
  const { email, directoryUrl = LETS_ENCRYPT, directoryCa } = options
  const domains = [...new Set(options.domains.map((name) => asciiDomain(name, owner)))]
  checkCanOrder(owner)
  const ca = directoryCa === undefined ? undefined : await readPem(directoryCa, `${owner}.directoryCa`)
  const folder = cacheFolderOf(options)
  const stem = stemOf(folder, domains)
  /** The validity of the certificate in use. */
  let served: { to: number; lifetime: number } | undefined
  let lastRead = ''

  function serve(pem: string, name: string): void {
    const pair = { key: pem, cert: pem }
    const { validFrom, validTo } = checkPair(pair, name)
    host.use(pair)
    served = { to: Date.parse(validTo), lifetime: Date.parse(validTo) - Date.parse(validFrom) }
  }

  /**
   * Serves the cached certificate if it has changed, and gives the time of the next order: with a third of the
   * lifetime left, and not during a back-off or a `Retry-After`. A damaged file counts as none.
   */
  async function refresh(): Promise<number> {
    const pem = await readIfExists(`${stem}.pem`)
    try {
      if (pem !== '' && pem !== lastRead) serve((lastRead = pem), `${stem}.pem`)
    } catch (error) {
      host.report(error)
    }
    const { failures, lastAt, retryAt } = await readAttempts(stem)
    if (served === undefined && failures === 0) return retryAt
    const dueAt = served === undefined ? 0 : served.to - served.lifetime / 3
    return Math.max(dueAt, lastAt + backOff(failures, served?.lifetime), retryAt)
  }

  async function order(): Promise<void> {
    const failures = (await readAttempts(stem)).failures + 1
    // A very first order mostly fails for a name or port that the user then mends, so one more may follow at once.
    let mayRepeat = served === undefined && failures === 1
    let retryAt = 0
    const recordFailure = (): Promise<void> =>
      writeAttempts(stem, { failures, lastAt: mayRepeat ? 0 : Date.now(), retryAt })
    // This also proves that the cache can be written, before a certificate is spent on it.
    await recordFailure()
    const pem = await placeOrder({ domains, email, directoryUrl, ca, folder }, signal, (refusal) => {
      mayRepeat = false
      retryAt = Math.max(retryAt, refusal.retryAt)
      return recordFailure()
    }).finally(recordFailure)
    serve(pem, 'what it sent')
    await writePrivate(`${stem}.pem`, pem)
    await writeAttempts(stem, { failures: 0, lastAt: Date.now(), retryAt: 0 })
  }

  /** Another process may have placed the order while this one waited for the lock. */
  const orderIfDue = (): Promise<void> =>
    withLock(join(folder, 'lock'), signal, async () => {
      if ((await refresh()) <= Date.now()) await order()
    })

  function failure(cause: unknown, ending = ''): IrisError {
    const reason = messageOf(cause).replace(/\.$/, '')
    const message = `${owner}: no certificate for ${domains.join(', ')} from ${directoryUrl}: ${reason}.${ending}`
    return new IrisError('IRIS_ACME', message, { cause })
  }

  try {
    await refresh()
    if (served === undefined) await orderIfDue()
    if (served === undefined) throw new Error(await explainWait(stem, await refresh()))
  } catch (cause) {
    signal.throwIfAborted()
    throw failure(cause)
  }

  return async () => {
    for (;;) {
      let wait: number
      try {
        wait = (await refresh()) - Date.now()
        if (wait <= 0) await orderIfDue()
      } catch (cause) {
        host.report(failure(cause, ' The last certificate stays in use.'))
        wait = backOff(0, served?.lifetime)
      }
      // A long timer would miss a change of the clock, and a certificate that another process has stored.
      await sleep(Math.min(Math.max(wait, 0), HOUR), undefined, { signal, ref: false })
    }
  }
}

function asciiDomain(name: string, owner: string): string {
  const ascii = /[/:?#\\]/.test(name) ? '' : domainToASCII(name).replace(/\.$/, '')
  if (/^[a-z\d-]{1,63}(\.[a-z\d-]{1,63})*$/.test(ascii) && isIP(ascii) === 0) return ascii
  refuseHost(owner, `'${name}' is not a domain name. Give no scheme, port, address or wildcard`)
}

/**
 * The wait after a failure: from a minute, doubling up to six hours, and shorter for a certificate that lives
 * only hours. With no certificate the app is down, so the wait is an hour at most.
 */
function backOff(failures: number, lifetime: number | undefined): number {
  if (lifetime === undefined) return Math.min(MINUTE * 2 ** failures, HOUR)
  const first = Math.min(MINUTE, lifetime / 100)
  return Math.max(SECOND, Math.min(first * 2 ** failures, 6 * HOUR, lifetime / 10))
}

/** Says why a start that has no certificate may not order one yet. */
async function explainWait(stem: string, orderAt: number): Promise<string> {
  const { failures, retryAt } = await readAttempts(stem)
  const wait = `so no order is placed before ${new Date(orderAt).toISOString()}`
  if (retryAt > Date.now()) return `the authority answered with Retry-After, ${wait}`
  const count = failures === 1 ? 'the last order' : `the last ${failures} orders`
  return `${count} failed, ${wait}. If the cause is mended, delete ${stem}.tries`
}
