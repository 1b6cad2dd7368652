// The program of the worker thread that `placeOrder` starts. It posts what `Report` lists.
import acme from 'acme-client'
import { Agent } from 'node:https'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { parentPort, workerData } from 'node:worker_threads'
import { toError } from '../../../lib/core/errors.js'
import { isRecord } from '../../../lib/core/helpers.js'
import { challengeFile, isToken, readIfExists, writePrivate } from './cache.js'
import type { Order, Report } from './order.js'

const REQUEST_TIMEOUT_MS = 20_000
const RETRY_DELAY_MS = 1000
/** A longer wait would not leave an order the time to finish. */
const MAX_RETRY_DELAY_MS = 150_000
/** The longest pause between two polls. A `Retry-After` on a success is an estimate, and no limit. */
const MAX_POLL_DELAY_MS = 30_000
const POLLING = { backoffMin: 500, backoffMax: 5000, backoffAttempts: 30 }

const post = (report: Report): void => parentPort!.postMessage(report)

interface Answer {
  status: number
  headers: Record<string, unknown>
  data: unknown
}

/**
 * Gives each request of `acme-client` one more try; renewal has a back-off of its own. The client's own
 * retries turn a failed connection into a TypeError, and sleep through a `Retry-After` of any length.
 */
function configureHttpClient(ca: string | undefined): void {
  const { axios } = acme
  Object.assign(axios.defaults, { timeout: REQUEST_TIMEOUT_MS, httpsAgent: new Agent({ ca }) })
  axios.interceptors.request.clear()
  axios.interceptors.response.clear()

  type Config = Parameters<typeof axios.request>[0] & { isRetry?: true }
  const retry = (config: Config, delay: number): Promise<never> =>
    sleep(delay).then(() => axios.request({ ...config, isRetry: true } as Config))

  // The names of an order are validated side by side, and a `Retry-After` for one holds back all.
  let pausedUntil = 0
  axios.interceptors.request.use(async (config) => {
    while (Date.now() < pausedUntil) await sleep(Math.min(pausedUntil - Date.now(), MAX_RETRY_DELAY_MS))
    return config
  })

  axios.interceptors.response.use(
    async (answer) => {
      const config: Config = answer.config
      const wait = retryAfterOf(answer)
      if (answer.status < 400 && wait !== undefined && isInProgress(answer))
        await sleep(Math.min(wait, MAX_POLL_DELAY_MS))
      // acme-client handles a bad nonce itself, by signing the request again.
      if (answer.status < 400 || hasErrorType(answer, 'badNonce')) return answer

      const retryAt = wait === undefined ? 0 : Date.now() + wait
      post({ retryAt })
      const isLimited = answer.status === 429 || hasErrorType(answer, 'rateLimited')
      const delay = wait ?? RETRY_DELAY_MS
      if ((isLimited || answer.status >= 500) && !config.isRetry && delay <= MAX_RETRY_DELAY_MS) {
        pausedUntil = Math.max(pausedUntil, retryAt)
        return retry(config, delay)
      }
      const error = new Error(`${config.url} answered ${describe(answer)}`)
      if (isLimited || wait !== undefined) {
        // acme-client would catch the error, and go on to poll or to deactivate an authorization.
        pausedUntil = Infinity
        post({ error })
      }
      throw error
    },
    (error: NodeJS.ErrnoException & { config?: Config }) => {
      const { config, message, code } = error
      if (config === undefined) throw error
      if (!config.isRetry) return retry(config, RETRY_DELAY_MS)
      // Node's error for a name with several addresses has no message.
      throw new Error(`${config.url}: ${message || code}`)
    },
  )
}

/** The milliseconds that `Retry-After` asks for, as seconds or as a date. A date is read by the authority's own clock. */
function retryAfterOf({ headers }: Answer): number | undefined {
  const after = String(headers['retry-after'])
  const now = Date.parse(String(headers.date)) || Date.now()
  const delay = /^\d+$/.test(after) ? Number(after) * 1000 : Date.parse(after) - now
  return delay > 0 ? delay : undefined
}

/** Whether acme-client will poll next: for an order that is being issued, or a challenge that is being validated. */
function isInProgress({ data }: Answer): boolean {
  return isRecord(data) && (data.status === 'processing' || (data.status === 'pending' && 'token' in data))
}

function hasErrorType({ data }: Answer, name: string): boolean {
  return isRecord(data) && data.type === `urn:ietf:params:acme:error:${name}`
}

/** Describes a refusal in full. acme-client would give only `detail`, which may be absent or point to the subproblems. */
function describe({ status, headers, data }: Answer): string {
  const after = headers['retry-after']
  const { detail, subproblems } = isRecord(data) ? data : { detail: data, subproblems: [] }
  const parts = (Array.isArray(subproblems) ? subproblems : [])
    .filter(isRecord)
    .map((each) =>
      [isRecord(each.identifier) && each.identifier.value, each.detail].filter(Boolean).join(': '),
    )
  const help = /<([^>]+)>\s*;\s*rel="?help\b/i.exec(String(headers.link))?.[1]
  const reasons = [detail, ...parts, help && `see ${help}`].filter(Boolean).join('; ').replace(/\s+/g, ' ')
  return `${status}${typeof after === 'string' ? ` (Retry-After: ${after})` : ''}${reasons && `: ${reasons}`}`
}

async function accountKeyIn(folder: string): Promise<string> {
  const path = join(folder, 'account.pem')
  if ((await readIfExists(path)) === '')
    await writePrivate(path, String(await acme.crypto.createPrivateEcdsaKey()))
  return readIfExists(path)
}

async function issue({ domains, email, directoryUrl, ca, folder }: Order): Promise<string> {
  configureHttpClient(ca)
  const client = new acme.Client({ directoryUrl, accountKey: await accountKeyIn(folder), ...POLLING })
  const [key, csr] = await acme.crypto.createCsr(
    // A common name has at most 64 characters.
    { commonName: domains.find(({ length }) => length <= 64), altNames: [...domains] },
    await acme.crypto.createPrivateEcdsaKey(),
  )
  const cert = await client.auto({
    csr,
    email,
    termsOfServiceAgreed: true,
    challengePriority: ['http-01'],
    // Many machines cannot reach their own public address.
    skipChallengeVerification: true,
    async challengeCreateFn(_authorization, { type, token }, answer) {
      if (type !== 'http-01' || !isToken(token))
        throw new Error('the authority offers no valid HTTP-01 challenge')
      await writePrivate(challengeFile(folder, token), answer)
    },
    // `placeOrder` removes them all, however the order ends.
    challengeRemoveFn: () => Promise.resolve(),
  })
  return `${key.toString().trim()}\n${cert.trim()}\n`
}

issue(workerData as Order).then(
  (pem) => post({ pem }),
  (thrown: unknown) => post({ error: toError(thrown) }),
)
