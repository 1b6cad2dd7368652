import Fastify, { type FastifyInstance, type FastifyServerOptions } from 'fastify'
import { connect } from 'node:net'
import type { Test } from 'tap'

/** A bare Fastify instance that closes with the test. */
export function bare(t: Test, options: FastifyServerOptions = {}): FastifyInstance {
  const app = Fastify({ forceCloseConnections: true, ...options })
  t.teardown(() => app.close().catch(() => undefined))
  return app
}

/** The same, with one plugin registered. */
export async function appWith(t: Test, plugin, options = {}, server: FastifyServerOptions = {}) {
  const app = bare(t, server)
  await app.register(plugin, options)
  // An instance is thenable, and resolves to itself.
  return app as FastifyInstance
}

/** Listens on a free loopback port, and gives the origin. */
export function listen(app: FastifyInstance): Promise<string> {
  return app.listen({ port: 0, host: '127.0.0.1' })
}

/** Asserts that something fails with a code, and a message that matches each pattern. */
export async function refuses(
  t: Test,
  action: () => unknown,
  code: string,
  ...patterns: (RegExp | string)[]
) {
  const error = await Promise.resolve()
    .then(action)
    .then(
      () => undefined,
      (thrown) => thrown,
    )
  t.equal(error?.code, code, `fails with ${code}`, { message: error?.message })
  for (const pattern of patterns) t.match(error?.message, pattern)
}

/** Sends bytes as they are, and gives all that comes back until the server closes the connection. */
export function rawRequest(origin: string, bytes: string | Buffer): Promise<string> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = []
    const socket = connect(Number(new URL(origin).port), '127.0.0.1', () => socket.write(bytes))
    socket.on('data', (chunk) => chunks.push(chunk))
    socket.on('close', () => resolve(Buffer.concat(chunks).toString('latin1')))
    socket.on('error', reject)
  })
}

/** Options for a logger that collects its lines. */
export function collectLogs(level = 'info') {
  const lines: Record<string, unknown>[] = []
  return { lines, logger: { level, stream: { write: (line: string) => void lines.push(JSON.parse(line)) } } }
}

/** Polls until the condition holds. The test's own timeout ends a wait that never does. */
export async function until(condition: () => unknown): Promise<void> {
  while (!(await condition())) await new Promise((resolve) => setTimeout(resolve, 5))
}
