import type { FastifyInstance } from 'fastify'

export const FORM = 'multipart/form-data; boundary=boundary'
export const URLENCODED = 'application/x-www-form-urlencoded'
export const END = Buffer.from('--boundary--\r\n')

export function part(name: string, content: string | Buffer, filename?: string, type?: string): Buffer {
  const disposition = `form-data; name="${name}"${filename === undefined ? '' : `; filename="${filename}"`}`
  const head = `--boundary\r\nContent-Disposition: ${disposition}\r\n${type ? `Content-Type: ${type}\r\n` : ''}\r\n`
  return Buffer.concat([head, content, '\r\n'].map((each) => Buffer.from(each)))
}

export function parts(...all: Buffer[]): Buffer {
  return Buffer.concat([...all, END])
}

export function post(app: FastifyInstance, url: string, payload, type = 'application/json', headers = {}) {
  const body = payload instanceof Uint8Array ? Buffer.from(payload) : payload
  return app.inject({ method: 'POST', url, payload: body, headers: { 'content-type': type, ...headers } })
}

/** Adds a route for a schema, and gives a function that tells what a body becomes: its value, or its refusal. */
export function binderOn(app: FastifyInstance, body: unknown, options = {}) {
  const url = `/${crypto.randomUUID()}`
  let bound: unknown
  app.post(url, { ...(body === undefined ? {} : { schema: { body } }), ...options }, (request) => {
    bound = request.body
    return ''
  })
  return async (payload, type?: string, headers = {}) => {
    const response = await post(app, url, payload, type, headers)
    return response.statusCode === 200 ? bound : `${response.statusCode} ${response.json().detail}`
  }
}
