import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { join } from 'node:path'
import { until } from './app.js'
import { plainEnv, ROOT, tempFolder, withoutTap } from './run.js'

export const MAIN = join(ROOT, 'examples/build/movies/main.js')

/** Whatever the developer's shell has set must not lead a test to a real database. */
export const MOVIES_ENV = {
  PORT: '0',
  HOST: '',
  NODE_ENV: '',
  TRUST_PROXY: '',
  DATABASE_URL: '',
  DATABASE_FILE: '',
  REDIS_URL: '',
  SESSION_SECRET: '',
  ADMIN_USER: '',
  ADMIN_PASSWORD: '',
}

/** One orange pixel. */
export const GIF = Buffer.from(
  '47494638396101000100800000f2b84b0000002c00000000010001000002024401003b',
  'hex',
)

export const basic = (credentials) => `Basic ${Buffer.from(credentials).toString('base64')}`

export function formOf(fields): FormData {
  const form = new FormData()
  for (const [name, value] of Object.entries(fields)) form.append(name, value)
  return form
}

/** Runs the movies example as a process of its own. */
export async function startMovies(t, folder?: string, env = {}) {
  const child = spawn(...withoutTap('node', [MAIN]), {
    cwd: folder ?? (await tempFolder(t)),
    env: plainEnv({ ...MOVIES_ENV, ...env }),
    stdio: ['ignore', 'pipe', 'inherit'],
  })
  t.teardown(() => void child.kill('SIGKILL'))
  let printed = ''
  child.stdout.on('data', (chunk) => (printed += chunk))
  await until(() => printed.includes('Writes need') || child.exitCode !== null)
  const [origin] = /http:\S+/.exec(printed)
  const ask = (method, path, body?, authorization = basic('admin:password')) =>
    fetch(
      origin + path,
      body instanceof FormData
        ? { method, body, headers: { authorization } }
        : {
            method,
            body: body && JSON.stringify(body),
            headers: { authorization, 'content-type': 'application/json' },
          },
    )
  const stop = (signal) => (child.kill(signal), once(child, 'exit'))
  return { origin, printed, ask, stop }
}

/** A client that keeps its cookies, and posts forms with the token of the last page that had one. */
export function visitor(origin: string) {
  const jar = new Map<string, string>()
  let token = ''
  async function open(path: string, fields?) {
    const response = await fetch(origin + path, {
      ...(fields && { method: 'POST', body: formOf({ _csrf: token, ...fields }) }),
      headers: { accept: 'text/html', cookie: [...jar.values()].join('; ') },
      redirect: 'manual',
    })
    for (const cookie of response.headers.getSetCookie()) jar.set(cookie.split('=')[0], cookie.split(';')[0])
    const text = await response.text()
    token = /name="_csrf" value="(.+?)"/.exec(text)?.[1] ?? token
    return {
      status: response.status,
      location: response.headers.get('location'),
      headers: response.headers,
      text,
    }
  }
  const signIn = async (password = 'password') => (
    await open('/login'),
    open('/login', { user: 'admin', password })
  )
  return { open, signIn, jar }
}
