import { holdReply } from '../../lib/compat/reply-send.js'
import {
  checkOptions,
  is,
  isFilePath,
  refuseOption,
  refuseUnset,
  type FilePath,
  type Rules,
} from '../../lib/core/options.js'
import { toContentType } from '../../lib/http/media-types.js'
import { applyOptions, defineResult } from '../../lib/results/kinds.js'
import type { PlainResult } from '../../lib/results/send.js'
import { checkDelivery, deliveryRules, rateRules } from './checks.js'
import type { FileOptions } from './options.js'

const rules: Rules<FileOptions> = {
  ...deliveryRules,
  ...rateRules,
  root: isFilePath,
  download: is.either(is.boolean, is.string),
  type: is.string,
  status: is.integer(200, 599),
  headers: is.object,
}

let sender: Promise<typeof import('./single-file.js')> | undefined

/**
 * A file, with ranges, conditional requests and compression. A missing one is a 404.
 *
 * @example
 * GetBy(name: string) { return file(name, { root: 'reports', download: true }) }
 */
export function file(path: FilePath, options: FileOptions = {}): PlainResult {
  checkOptions('file()', options, rules)
  refuseUnset('file()', options, ['root'])
  checkDelivery('file()', options, options)
  const { root, status } = options
  if (typeof path !== 'string' && (root !== undefined || !isFilePath.test(path)))
    refuseOption('file()', "the path must be a string, or a file: URL where there is no 'root'.")
  const type = options.type && toContentType(options.type, "file(): option 'type'")

  return defineResult(
    async (_request, reply) => {
      const release = holdReply(applyOptions(reply, { status }))
      try {
        const { sendSingleFile } = await (sender ??= import('./single-file.js'))
        await sendSingleFile(reply, path, { ...options, type }, release)
      } catch (error) {
        // With the header from `reply.attachment`, a browser would save the error page as the file.
        reply.removeHeader('content-disposition')
        release()
        throw error
      }
    },
    { status },
  )
}
