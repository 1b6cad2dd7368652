// A resource's version as its ETag.
import type { FastifyReply, FastifyRequest } from 'fastify'
import { HttpError } from '../core/http-error.js'
import { checkOptions, is, rule } from '../core/options.js'
import { sentHeader } from './headers.js'
import { findVersion } from './preconditions.js'

export type Version = string | number | bigint

export interface PreconditionOptions {
  /** The resource's present version, as `json` is given it. `undefined` or `null` if there is no such resource. */
  etag: Version | null | undefined
  /** Whether a request with neither `If-Match` nor `If-None-Match: *` gets 428. Default: false. */
  required?: boolean
}

export const isVersion = rule(
  'a version, as text or a number (for a Date, its getTime())',
  (value) => typeof value === 'string' || typeof value === 'bigint' || Number.isFinite(value),
)

const preconditionRules = {
  etag: rule(isVersion.expected, (value) => value === null || isVersion.test(value)),
  required: is.boolean,
}

/** Set on a reply whose ETag is a version. Writers: `json`, `cache`. Readers: `compress`, `cache`. */
export const kVersioned = Symbol('its ETag is a version')

export type VersionedReply = FastifyReply & { [kVersioned]?: boolean }

/** What a tag cannot hold, what would split a list of tags, and a hyphen that would read as a coding's suffix. */
const ESCAPED = /[^!-~]+|["%,\\]|-(?=(?:gzip|br|zstd|deflate)$)/g

/** The strong tag of a version. No two texts share one. */
export function tagOfVersion(version: Version): string {
  const escape = (text: string): string => Buffer.from(text).toString('hex').replace(/../g, '%$&')
  return `"${String(version).replace(ESCAPED, escape)}"`
}

/** The status that a GET or HEAD of this version gets in place of 200. A 304 gets the tag that the client holds. */
export function versionStatus(reply: FastifyReply, etag: string): 304 | 412 | undefined {
  const match = sentHeader(reply.request, 'if-match')
  if (match !== undefined && findVersion(match, etag) === undefined) return 412
  const held = findVersion(sentHeader(reply.request, 'if-none-match') ?? '', etag)
  if (held === undefined) return undefined
  reply.header('etag', held)
  return 304
}

/**
 * Throws 412 unless the request's `If-Match` and `If-None-Match` allow a change to this version.
 *
 * @example
 * checkPreconditions(request, { etag: invoice.version, required: true })
 */
export function checkPreconditions(request: FastifyRequest, options: PreconditionOptions): void {
  checkOptions('checkPreconditions()', options, preconditionRules)
  const { etag, required = false } = options
  const tag = etag === undefined || etag === null ? undefined : tagOfVersion(etag)
  const names = (header: string): boolean => tag !== undefined && findVersion(header, tag) !== undefined
  const match = sentHeader(request, 'if-match')
  // On a read, `If-None-Match` asks for a 304, which is for `json` to give.
  const isRead = request.method === 'GET' || request.method === 'HEAD'
  const noneMatch = isRead ? undefined : sentHeader(request, 'if-none-match')

  if (match !== undefined && !names(match)) {
    const isTag = match === '*' || match.includes('"')
    throw new HttpError(412, isTag ? CHANGED : 'If-Match must hold an ETag, with its double quotes')
  }
  if (noneMatch !== undefined && names(noneMatch))
    throw new HttpError(412, 'If-None-Match names the present version of the resource')
  if (required && match === undefined && noneMatch !== '*')
    throw new HttpError(428, 'The request needs If-Match, with the ETag of the version that it changes')
}

const CHANGED = 'The resource has changed since the version that If-Match names'
