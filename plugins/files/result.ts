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
import { applyOptions, defineResult, type ResultOptions } from '../../lib/results/kinds.js'
import type { PlainResult } from '../../lib/results/send.js'
import { attachmentRules, deliveryRules, type AttachmentOptions, type DeliveryOptions } from './options.js'
import { deliveryOf, throttleOf } from './settings.js'

export interface FileOptions extends DeliveryOptions, ResultOptions, Omit<AttachmentOptions, 'name'> {
  /** The folder that the path is in, and cannot leave. Give it whenever a client had a say in the path. */
  root?: FilePath
  /** Sends it as a download, under its own name or this one. Default: false. */
  download?: boolean | string
  /** The content type, or an extension such as `'csv'`. Default: that of the file's extension. */
  type?: string
}

const rules: Rules<FileOptions> = {
  ...deliveryRules,
  root: isFilePath,
  download: is.either(is.boolean, is.string),
  type: is.string,
  rate: attachmentRules.rate,
  burst: attachmentRules.burst,
  status: is.integer(200, 599),
  headers: is.object,
}

/** Sets `ETag` and `Last-Modified` apart from the other headers, since conditions are compared with those two. */
function splitValidators(given: ResultOptions['headers'] = {}): {
  validators: Record<string, string>
  headers: ResultOptions['headers']
} {
  const validators: Record<string, string> = {}
  const others = Object.entries(given).filter(([name, value]) => {
    if (typeof value !== 'string' || !/^(?:etag|last-modified)$/i.test(name)) return true
    validators[name.toLowerCase()] = value
    return false
  })
  return { validators, headers: Object.fromEntries(others) }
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
  const { root, download = false, type, status } = options
  const { validators, headers } = splitValidators(options.headers)
  if (typeof path !== 'string' && (root !== undefined || !isFilePath.test(path)))
    refuseOption('file()', "the path must be a string, or a file: URL where there is no 'root'.")
  const single = {
    ...deliveryOf('file()', options),
    path,
    root,
    download,
    type: type && toContentType(type, "file(): option 'type'"),
    validators,
    throttle: throttleOf('file()', options),
  }

  return defineResult(
    async (_request, reply) => {
      const release = holdReply(applyOptions(reply, { status }))
      try {
        const { sendSingleFile } = await (sender ??= import('./single-file.js'))
        await sendSingleFile(reply, single, () => {
          applyOptions(reply, { headers })
          release()
        })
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
