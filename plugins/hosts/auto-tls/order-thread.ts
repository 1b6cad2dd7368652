import acme from 'acme-client'
import { rm } from 'node:fs/promises'
import { parentPort, workerData } from 'node:worker_threads'
import { challengeFile, writePrivate } from './cache.js'
import { isToken } from './challenges.js'
import type { Order } from './order.js'
import { useTransport } from './transport.js'

const { domains, email, directoryUrl, ca, accountKey, folder } = workerData as Order

useTransport(ca)

const client = new acme.Client({
  directoryUrl,
  accountKey,
  backoffMin: 500,
  backoffMax: 5000,
  backoffAttempts: 30,
})
const [key, csr] = await acme.crypto.createCsr(
  // A common name has at most 64 characters.
  { commonName: domains.find(({ length }) => length <= 64), altNames: [...domains] },
  await acme.crypto.createPrivateEcdsaKey(),
)

function fileOf(token: string): string {
  if (!isToken(token)) throw new Error('the authority sent a malformed token')
  return challengeFile(folder, token)
}

const cert = await client.auto({
  csr,
  email,
  termsOfServiceAgreed: true,
  challengePriority: ['http-01'],
  // Many machines cannot reach their own public address.
  skipChallengeVerification: true,
  async challengeCreateFn(_authorization, { type, token }, answer) {
    if (type !== 'http-01') throw new Error('the authority offers no HTTP-01 challenge')
    await writePrivate(fileOf(token), answer)
  },
  challengeRemoveFn: async (_authorization, { token }) => rm(fileOf(token), { force: true }),
})
parentPort!.postMessage({ key: key.toString(), cert })
