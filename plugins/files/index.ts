import { definePlugin } from '../../lib/plugin/define.js'
import { checkOptions } from '../../lib/plugin/options.js'
import { sendResult } from '../../lib/results/send.js'
import { rules, type FilesOptions } from './options.js'
import { file, type FileOptions } from './result.js'

export { file, type FileOptions, type FilesOptions }

/** Serves the files of a folder. */
export default definePlugin<FilesOptions>('files', {}, (app, options) => {
  checkOptions('files', options, rules, ['root'])
  const { root, prefix = '/' } = options
  app.route<{ Params: { '*': string } }>({
    method: ['GET', 'HEAD'],
    url: `${prefix.replace(/\/$/, '')}/*`,
    schema: { hide: true },
    handler: (request, reply) => sendResult(reply, file(`/${request.params['*']}`, { root })),
  })
})
