import iris from 'fastify-iris'
import { appWith } from '../../support/app.js'

/** A promise that the test resolves. */
export function gate() {
  let open
  const opened = new Promise((resolve) => (open = resolve))
  return { open, opened }
}

/** Gives a function that posts with a key. */
export function poster(app) {
  return (key, { url = '/', headers = {}, ...rest } = {}) =>
    app.inject({
      method: 'POST',
      url,
      headers: { ...(key !== undefined && { 'idempotency-key': key }), ...headers },
      payload: { amount: 1 },
      ...rest,
    })
}

/** An app with one idempotent plain route, which counts its runs. */
export async function counting(t, { idempotent = true, route = {}, answer, ...options } = {}) {
  const app = await appWith(t, iris, options)
  const runs = { count: 0 }
  app.post('/', { ...route, config: { idempotent, ...route.config } }, (request, reply) => {
    runs.count++
    return answer === undefined ? { run: runs.count } : answer(request, reply, runs.count)
  })
  return { app, runs, post: poster(app) }
}
