import type { FastifyInstance, FastifyReply } from 'fastify'
import { decorateLast } from '../../lib/compat/late-decorators.js'
import { definePlugin } from '../../lib/contracts/plugin.js'
import { toList } from '../../lib/core/helpers.js'
import { refuseOption, type FilePath } from '../../lib/core/options.js'
import { sendResult } from '../../lib/results/send.js'
import type { FileOptions, FilesOptions, Listing, ServeOptions } from './options.js'
import { file } from './result.js'
import { serveFiles } from './serve-files.js'

export { file, serveFiles, type FileOptions, type FilesOptions, type Listing, type ServeOptions }

declare module 'fastify' {
  interface FastifyReply {
    /**
     * Marks the response as a download. A name also gives it a content type, unless it has one.
     *
     * @example
     * return reply.attachment('films.csv').send(csv)
     */
    attachment(name?: string): this
    /**
     * Sends a file as a download, under its own name or another.
     *
     * @example
     * return reply.download(`${id}.pdf`, 'Invoice.pdf', { root: 'invoices' })
     */
    download(path: FilePath, name?: string, options?: Omit<FileOptions, 'download'>): this
    /** Sends a file, as the `file()` result does. */
    file(path: FilePath, options?: FileOptions): this
  }
}

async function decorate(app: FastifyInstance): Promise<void> {
  const { dispositionOf, knownType } = await import('./content-type.js')
  app.decorateReply('attachment', function (this: FastifyReply, name?: string) {
    const type = name === undefined || this.hasHeader('content-type') ? undefined : knownType(name)
    if (type !== undefined) this.type(type)
    return this.header('content-disposition', dispositionOf(name))
  })
  app.decorateReply('file', function (this: FastifyReply, path: FilePath, options?: FileOptions) {
    sendResult(this, file(path, options))
    return this
  })
  // The `download` of the app's own @fastify/static wins, since the app's calls rely on its root. Ours is
  // added last, so that the name is free if that plugin is registered after this one.
  if (!app.hasReplyDecorator('download')) decorateLast(app, 'decorateReply', 'download', download)
}

function download(this: FastifyReply, path: FilePath, name?: string, options?: FileOptions): FastifyReply {
  if (name !== undefined && typeof name !== 'string')
    refuseOption('reply.download', 'the name must be a string or undefined. Options come third.')
  return this.file(path, { ...options, download: name ?? true })
}

/** Serves folders, or files in memory, and lets replies send files. */
export default definePlugin<FilesOptions | readonly FilesOptions[]>('files', {}, async (app, options) => {
  if (!app.hasReplyDecorator('attachment')) await decorate(app)
  const { addRoutes } = await import('./routes.js')
  for (const each of toList(options)) await addRoutes(app, each)
})
