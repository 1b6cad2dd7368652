import type { FastifyInstance, FastifyServerOptions } from 'fastify'
import rewrite, { type RewriteOptions } from 'fastify-iris/rewrite'
import type { Test } from 'tap'
import { appWith } from '../../support/app.js'

/** An app that answers every path with the URL that its route saw. */
export async function echoing(t: Test, options: RewriteOptions | string[], server?: FastifyServerOptions) {
  const app = await appWith(t, rewrite, Array.isArray(options) ? { redirectMatch: options } : options, server)
  return app.all('/*', (request) => request.url)
}

/** `301 /where` for a redirect, the body for a 200, and else the status. */
export async function outcome(app: FastifyInstance, url: string, headers = {}): Promise<string> {
  const {
    statusCode,
    body,
    headers: { location },
  } = await app.inject({ url, headers })
  return location === undefined ? (statusCode === 200 ? body : `${statusCode}`) : `${statusCode} ${location}`
}

/** Each case is a URL, its outcome, and perhaps its host. */
export async function expectAll(t: Test, app: FastifyInstance, cases: string[][]): Promise<void> {
  for (const [url, expected, host = 'localhost'] of cases) {
    t.equal(await outcome(app, url, { host }), expected, `${host} ${url}`)
  }
}
