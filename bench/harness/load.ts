import { execFile } from 'node:child_process'
import { mkdtemp, rm, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { promisify } from 'node:util'

export interface Request {
  method?: string
  path: string
  headers?: Record<string, string>
  body?: string | Uint8Array
}

export interface Load {
  /** Responses under 400. */
  successes: number
  /** Responses of 400 or more. */
  refusals: number
  /** Those, and requests that got no response. */
  failures: number
}

export function rawMessage({ method = 'GET', path, headers = {}, body }: Request): Buffer {
  const bytes = Buffer.from(body ?? '')
  const fields = {
    host: 'localhost',
    ...headers,
    ...(body !== undefined && { 'content-length': bytes.length }),
  }
  const lines = Object.entries(fields).map(([name, value]) => `${name}: ${value}\r\n`)
  return Buffer.concat([Buffer.from(`${method} ${path} HTTP/1.1\r\n${lines.join('')}\r\n`), bytes])
}

/** wrk reads each message from a file of its own, so a large body needs no escaping. */
async function luaFile(folder: string, request: Request, index: number): Promise<string> {
  const file = join(folder, String(index))
  await writeFile(file, rawMessage(request))
  return `read(${JSON.stringify(file)})`
}

/** Sends the requests in turn with wrk, over 32 connections. `cores` is for `taskset`. */
export async function load(origin: string, requests: Request[], seconds: number, cores = '1'): Promise<Load> {
  const folder = await mkdtemp(join(tmpdir(), 'bench-'))
  const script = join(folder, 'requests.lua')
  const messages = await Promise.all(requests.map((request, index) => luaFile(folder, request, index)))
  await writeFile(
    script,
    `local function read(path) local file = io.open(path, "rb"); local bytes = file:read("*a"); file:close(); return bytes end
    local requests, index = { ${messages.join(', ')} }, 0
    function request() index = index % #requests + 1; return requests[index] end
    function done(summary)
      local e = summary.errors
      print("result", summary.requests - e.status, e.status, e.status + e.connect + e.read + e.write + e.timeout)
    end`,
  )
  try {
    const args = [
      '-c',
      cores,
      'wrk',
      '-t1',
      '-c32',
      `-d${seconds}s`,
      '--timeout',
      '10s',
      '-s',
      script,
      origin,
    ]
    const { stdout } = await promisify(execFile)('taskset', args)
    const [, successes, refusals, failures] = /result\t(\d+)\t(\d+)\t(\d+)/.exec(stdout)!
    return { successes: Number(successes), refusals: Number(refusals), failures: Number(failures) }
  } finally {
    await rm(folder, { recursive: true })
  }
}

export function send(origin: string, { method, path, headers, body }: Request): Promise<Response> {
  // wrk asks for no compression by itself, and fetch must not either.
  return fetch(origin + path, {
    method,
    headers: { 'accept-encoding': 'identity', ...headers },
    body: body && Buffer.from(body),
    redirect: 'manual',
  })
}
