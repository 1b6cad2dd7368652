import { clientOf as generateClient } from '#build/cli/client/index.js'
import { describeApp } from '#build/lib/description/app.js'
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { join } from 'node:path'
import { until } from './app.js'
import { importClient } from './client.js'
import { plainEnv, ROOT, withoutTap } from './run.js'

/** A client of the Conduit API. Like its usual clients, it names the JSON type even when it sends no body. */
export function clientOf(origin: string, token?: string) {
  return async (route: string, json?: unknown) => {
    const [method, path] = route.split(' ')
    const response = await fetch(`${origin}/api${path}`, {
      method,
      body: json === undefined ? undefined : JSON.stringify(json),
      headers: { 'content-type': 'application/json', ...(token && { authorization: `Token ${token}` }) },
    })
    const text = await response.text()
    return { status: response.status, ...(text && JSON.parse(text)) }
  }
}

let generated

/** The same calls through Conduit's generated client. A call that fits none of its routes goes by `clientOf`. */
export function typedClientOf(origin: string, token?: string) {
  return async (route: string, body?: unknown) => {
    const { createClient, operations } = await (generated ??= generate())
    const [method, url] = route.split(' ')
    const { pathname, searchParams } = new URL(`/api${url}`, origin)
    const matches = operations
      .filter((each) => each.method === method)
      .map(({ path }) => [path, RegExp(`^${path.text.replace(/{(\w+)}/g, '(?<$1>[^/]+)')}$`).exec(pathname)])
      .filter(([, match]) => match !== null)
      .sort(([a], [b]) => a.parameters.length - b.parameters.length)
    if (matches.length === 0) return clientOf(origin, token)(route, body)
    const [[path, { groups = {} }]] = matches
    const params = Object.fromEntries(
      Object.entries(groups).map(([name, text]) => [name, decodeURIComponent(text)]),
    )
    const api = createClient({ baseUrl: origin, headers: { authorization: token && `Token ${token}` } })
    const { status, data, error } = await api[method.toLowerCase()](path.text, {
      params,
      query: Object.fromEntries(searchParams),
      body,
    })
    return { status, ...data, ...error }
  }
}

async function generate() {
  const { default: buildApp } = await import('../../examples/build/conduit/app.js')
  const app = await buildApp({ databaseFile: ':memory:' })
  await app.ready()
  const description = await describeApp(app)
  await app.close()
  return { ...(await importClient(generateClient(description).source)), operations: description.operations }
}

export const accountOf = (username: string) => ({
  username,
  email: `${username}@example.com`,
  password: `${username} has a password`,
})

/** Registers a user, and gives a client that is signed in. */
export async function signUp(origin: string, username: string) {
  const { user } = await typedClientOf(origin)('POST /users', { user: accountOf(username) })
  return Object.assign(typedClientOf(origin, user.token), { token: user.token as string })
}

export const draft = (title: string, tagList?: string[]) => ({
  article: { title, description: `About ${title}`, body: `All of ${title}`, tagList },
})

/** Runs the example as a process of its own, in a folder. */
export async function startConduit(t, cwd: string, env = {}, flags: string[] = []) {
  const child = spawn(...withoutTap('node', [...flags, join(ROOT, 'examples/build/conduit/main.js')]), {
    cwd,
    env: plainEnv({ PORT: '0', DATABASE_FILE: '', TRACING: '', ...env }),
    stdio: ['ignore', 'pipe', 'inherit'],
  })
  t.teardown(() => void child.kill('SIGKILL'))
  let printed = ''
  child.stdout.on('data', (chunk) => (printed += chunk))
  await until(() => /http:\S+\s/.test(printed) || child.exitCode !== null)
  const [origin] = /http:\/\/[\d.:]+/.exec(printed)
  const stop = (signal) => (child.kill(signal), once(child, 'exit'))
  return { origin, printed: () => printed, stop }
}
