// Relies on: @fastify/multipart calls `request.isMultipart()` before it reads a body, both in `request.parts()`
// and in the `preValidation` hook of `attachFieldsToBody`.
// Dicer, which busboy exports, takes `partHwm` and the limits of headers, and has filled its parts when `write` returns.
import type { FastifyInstance, FastifyRequest, RouteOptions } from 'fastify'
import type { Readable } from 'node:stream'
import { IrisError } from '../core/errors.js'
import packages from '../core/packages.cjs'
import { inheritLateDecorators } from './late-decorators.js'

const kReleased = Symbol('body is released to @fastify/multipart')

type Releasable = FastifyRequest & { [kReleased]?: boolean }

/**
 * Adds a route in a scope of its own that has @fastify/multipart: the app's, or else a new one. There
 * `isMultipart()` is false until the route's own `preValidation` hooks run, so that a plugin of the app's with
 * `attachFieldsToBody`, whose hook reaches every scope, leaves the body unread.
 */
export async function addStreamingRoute(app: FastifyInstance, route: RouteOptions): Promise<void> {
  const own = [route.preValidation ?? []].flat()
  route.preValidation = [
    function releaseMultipart(request: Releasable, _reply, done) {
      request[kReleased] = request.mediaType === 'multipart/form-data'
      done()
    },
    ...own,
  ]
  await app.register(async (outer) => {
    outer.removeContentTypeParser('multipart/form-data')
    if (!outer.hasRequestDecorator('parts')) await outer.register(packages.multipart())
    else outer.addContentTypeParser('multipart/form-data', (_request, _payload, done) => done(null))
    if (!outer.hasRequestDecorator('isMultipart') || !outer.hasRequestDecorator('parts'))
      throw new IrisError(
        'IRIS_COMPAT',
        'Parts() needs request.parts() and request.isMultipart() of @fastify/multipart 10.',
      )
    await outer.register(async (scope) => {
      scope.decorateRequest('isMultipart', function (this: Releasable) {
        return this[kReleased] === true
      })
      inheritLateDecorators(app, scope)
      scope.route(route)
    })
  })
}

/** The headers of a part by their names in lower case, with one character for each byte. */
export type RawHeaders = Partial<Record<string, string[]>>

/** What these throw ends the call that led to them, so the rest of a refused chunk is not split. */
export interface PartListener {
  open: (headers: RawHeaders) => void
  content: (chunk: Buffer) => void
  close: () => void
}

/**
 * Dicer would cut headers at its limits in silence, so it gets none. Nor does a part ever hold it back: each is
 * emptied after each write, which keeps the parts in order and their sizes up to date.
 */
const UNLIMITED = { maxHeaderSize: Infinity, maxHeaderPairs: Infinity, partHwm: 2 ** 30 }

/** Splits what `MultipartFraming` has passed into its parts, with no pause. */
export class PartSplitter {
  readonly #dicer: InstanceType<ReturnType<typeof packages.busboy>['Dicer']>
  #openPart: Readable | undefined

  constructor(
    boundary: string,
    private readonly listener: PartListener,
  ) {
    this.#dicer = new (packages.busboy().Dicer)({ boundary, ...UNLIMITED })
    this.#dicer.on('part', (part) => {
      this.closePart()
      part.on('header', (headers) => {
        listener.open(headers)
        this.#openPart = part
      })
    })
  }

  write(bytes: Buffer): void {
    this.#dicer.write(bytes)
    this.#flush()
  }

  closePart(): void {
    if (this.#openPart === undefined) return
    this.#flush()
    this.#openPart = undefined
    this.listener.close()
  }

  #flush(): void {
    for (let chunk; (chunk = this.#openPart?.read() as Buffer | null | undefined);)
      this.listener.content(chunk)
  }
}
