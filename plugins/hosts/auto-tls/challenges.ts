import type { RequestListener } from 'node:http'
import type { AutoTlsOptions } from '../host.js'
import { challengeFile, folderOf, readIfThere } from './cache.js'

const PREFIX = '/.well-known/acme-challenge/'

/** Tokens are base64url, which also keeps them inside the folder. */
export const isToken = (token: string): boolean => /^[\w-]{1,200}$/.test(token)

/** Answers HTTP-01 challenges from the cache, so that it does not matter which process the authority reaches. */
export function answerChallenges(hosts: readonly AutoTlsOptions[], next: RequestListener): RequestListener {
  const folders = [...new Set(hosts.map(folderOf))]
  return (request, response) => {
    const token = request.url?.startsWith(PREFIX) ? request.url.slice(PREFIX.length) : ''
    if (token === '' || !isToken(token)) return next(request, response)
    const reads = folders.map((folder) => readIfThere(challengeFile(folder, token)).catch(() => undefined))
    void Promise.all(reads).then((answers) => {
      const answer = answers.find((each) => each !== undefined)
      response.writeHead(answer === undefined ? 404 : 200, { 'content-type': 'text/plain' }).end(answer)
    })
  }
}
