import type { FastifyInstance, InjectOptions, LightMyRequestResponse } from 'fastify'

/** Sends a request under the prefix of the scope that is being probed. */
export type Ask = (url: string, options?: InjectOptions) => Promise<LightMyRequestResponse>

/** A plugin, and how to see that it works. */
export interface Subject {
  plugin: Parameters<FastifyInstance['register']>[0]
  options?: object
  /** The headers that get a request past it. */
  admits?: Record<string, string>
  routes?: (app: FastifyInstance) => unknown
  /** Throws unless the feature works. */
  probe: (ask: Ask, app: FastifyInstance) => Promise<void>
}

export function askerOf(app: FastifyInstance, admits: Subject['admits'] = {}): Ask {
  return (url, options = {}) =>
    app.inject({ ...options, url: app.prefix + url, headers: { ...admits, ...options.headers } })
}

export function multipart(name: string, content: string, fileName?: string): InjectOptions {
  const disposition = `form-data; name="${name}"${fileName === undefined ? '' : `; filename="${fileName}"`}`
  return {
    method: 'POST',
    headers: { 'content-type': 'multipart/form-data; boundary=b' },
    payload: `--b\r\nContent-Disposition: ${disposition}\r\n\r\n${content}\r\n--b--\r\n`,
  }
}
