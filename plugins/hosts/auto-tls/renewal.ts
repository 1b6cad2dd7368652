import { isIP } from 'node:net'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { domainToASCII } from 'node:url'
import { IrisError, messageOf } from '../../../lib/core/errors.js'
import type { AutoTlsOptions } from '../host.js'
import { checkPair, readPem } from '../pem.js'
import type { CertificateContext } from '../tls.js'
import { AttemptLog } from './attempts.js'
import { folderOf, LETS_ENCRYPT, makeFolder, readIfExists, stemOf, writePrivate } from './cache.js'
import { withLock } from './lock.js'
import { checkCanOrder, placeOrder } from './order.js'

const [SECOND, MINUTE, HOUR] = [1000, 60_000, 3_600_000]

/** Serves the cached certificate or orders one, and then renews it in time. */
export async function fromAuthority(options: AutoTlsOptions, context: CertificateContext): Promise<void> {
  const { owner } = context
  const domains = [...new Set(options.domains.map((name) => checkDomain(name, owner)))]
  checkCanOrder(owner)
  const { directoryCa } = options
  const ca = directoryCa === undefined ? undefined : await readPem(directoryCa, `${owner}.directoryCa`)
  const renewal = new Renewal(options, domains, ca, context)
  await renewal.start()
  context.background(renewal.keepCurrent())
}

function checkDomain(name: string, owner: string): string {
  const ascii = /[/:?#\\]/.test(name) ? '' : domainToASCII(name).replace(/\.$/, '')
  if (/^[a-z\d-]{1,63}(\.[a-z\d-]{1,63})*$/.test(ascii) && isIP(ascii) === 0) return ascii
  throw new IrisError(
    'IRIS_HOST',
    `${owner}: '${name}' is not a domain name. Give no scheme, port, address or wildcard.`,
  )
}

class Renewal {
  readonly #folder: string
  readonly #stem: string
  readonly #directoryUrl: string
  readonly #attempts: AttemptLog
  #served: { pem: string; from: number; to: number } | undefined
  #refused: string | undefined

  constructor(
    private readonly options: AutoTlsOptions,
    private readonly domains: readonly string[],
    private readonly ca: string | undefined,
    private readonly context: CertificateContext,
  ) {
    this.#folder = folderOf(options)
    this.#stem = stemOf(this.#folder, domains)
    this.#attempts = new AttemptLog(this.#stem)
    this.#directoryUrl = options.directoryUrl ?? LETS_ENCRYPT
  }

  async start(): Promise<void> {
    try {
      await this.#refresh()
      if (this.#served === undefined) await this.#orderIfDue()
      if (this.#served === undefined) throw new Error(await this.#explainWait())
    } catch (cause) {
      this.context.signal.throwIfAborted()
      throw this.#failure(cause, '')
    }
  }

  async keepCurrent(): Promise<void> {
    const { signal, report } = this.context
    for (;;) {
      let wait: number
      try {
        await this.#refresh()
        wait = await this.#timeToOrder()
        if (wait <= 0) await this.#orderIfDue()
      } catch (cause) {
        report(this.#failure(cause, ' The last certificate stays in use.'))
        wait = this.#backOff(0)
      }
      // A long timer would miss a change of the clock, and a certificate that another process has stored.
      await sleep(Math.min(Math.max(wait, 0), HOUR), undefined, { signal, ref: false })
    }
  }

  /** Serves the cached certificate if it has changed. A damaged file counts as none, and the next order replaces it. */
  async #refresh(): Promise<void> {
    const path = `${this.#stem}.pem`
    const pem = await readIfExists(path)
    if (pem === undefined || pem === this.#served?.pem || pem === this.#refused) return
    try {
      this.#serve(pem, path)
    } catch (error) {
      this.#refused = pem
      this.context.report(error)
    }
  }

  #serve(pem: string, name: string): void {
    const pair = { key: pem, cert: pem }
    const { validFrom, validTo } = checkPair(pair, name)
    this.context.use(pair)
    this.#served = { pem, from: Date.parse(validFrom), to: Date.parse(validTo) }
  }

  /** Renewal is due with a third of the lifetime left. No order is placed during a back-off or a `Retry-After`. */
  async #timeToOrder(): Promise<number> {
    const { failures, lastAt, retryAt } = await this.#attempts.read()
    const served = this.#served
    const dueAt = served === undefined ? 0 : served.to - (served.to - served.from) / 3
    const backOff = served === undefined && failures === 0 ? 0 : this.#backOff(failures)
    return Math.max(dueAt, lastAt + backOff, retryAt) - Date.now()
  }

  /**
   * The wait after a failure: from a minute, doubling up to six hours, and shorter for a certificate that lives
   * only hours. With no certificate the app is down, so the wait is an hour at most.
   */
  #backOff(failures: number): number {
    if (this.#served === undefined) return Math.min(MINUTE * 2 ** failures, HOUR)
    const lifetime = this.#served.to - this.#served.from
    const first = Math.min(MINUTE, lifetime / 100)
    return Math.max(SECOND, Math.min(first * 2 ** failures, 6 * HOUR, lifetime / 10))
  }

  /** Says why a start that has no certificate may not order one yet. */
  async #explainWait(): Promise<string> {
    const { failures, retryAt } = await this.#attempts.read()
    const time = new Date(Date.now() + (await this.#timeToOrder())).toISOString()
    if (retryAt > Date.now())
      return `the authority answered with Retry-After, so no order is placed before ${time}`
    const count = failures === 1 ? 'the last order' : `the last ${failures} orders`
    return `${count} failed, so none is placed before ${time}. If the cause is mended, delete ${this.#attempts.triesFile}`
  }

  async #orderIfDue(): Promise<void> {
    await makeFolder(this.#folder)
    await withLock(join(this.#folder, 'lock'), this.context.signal, async () => {
      await this.#refresh()
      if ((await this.#timeToOrder()) <= 0) await this.#order()
    })
  }

  async #order(): Promise<void> {
    const { domains, ca, options, context } = this
    const attempts = this.#attempts
    const failures = (await attempts.read()).failures + 1
    // A very first order mostly fails for a name or port that the user then mends, so one more may follow at once.
    let mayRepeat = this.#served === undefined && failures === 1
    const recordFailure = (): Promise<void> => attempts.recordFailures(failures, mayRepeat ? 0 : Date.now())
    async function onRefusal(retryAt: number | undefined): Promise<void> {
      mayRepeat = false
      if (retryAt !== undefined) await attempts.recordRetryAfter(retryAt)
    }
    // This also proves that the cache can be written, before a certificate is spent on it.
    await recordFailure()
    const order = {
      domains,
      ca,
      email: options.email,
      directoryUrl: this.#directoryUrl,
      folder: this.#folder,
    }
    const { key, cert } = await placeOrder(order, context.signal, onRefusal).finally(recordFailure)
    const pem = `${key.trim()}\n${cert.trim()}\n`
    this.#serve(pem, 'what it sent')
    await writePrivate(`${this.#stem}.pem`, pem)
    await attempts.recordSuccess()
  }

  #failure(cause: unknown, ending: string): IrisError {
    const reason = messageOf(cause).replace(/\.$/, '')
    const message = `no certificate for ${this.domains.join(', ')} from ${this.#directoryUrl}: ${reason}.`
    return new IrisError('IRIS_ACME', `${this.context.owner}: ${message}${ending}`, { cause })
  }
}
