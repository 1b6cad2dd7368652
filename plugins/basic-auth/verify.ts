import type { FastifyRequest } from 'fastify'
import { hash, randomUUID, timingSafeEqual } from 'node:crypto'
import { IrisError } from '../../lib/core/errors.js'
import { isRecord, isThenable } from '../../lib/core/helpers.js'
import packages from '../../lib/core/packages.cjs'
import { dispatch } from '../../lib/results/send.js'
import { DROPPED, FairQueue } from './fair-queue.js'
import type { BasicUser, Settings, VerifyUser } from './options.js'
import type { Account } from './users.js'

/** The length of a bcrypt hash's version, cost and salt. */
const SALT_END = 29

export interface Credentials {
  username: string
  password: string
}

/**
 * The user, `undefined` for wrong credentials, or `DROPPED` if there was no room to check them. The last counts
 * as a failed try: a password that is remembered needs no room, so the answer shows that the guess was not it.
 */
export type LoginResult = BasicUser | undefined | typeof DROPPED

export const isUser = (verdict: LoginResult): verdict is BasicUser => typeof verdict === 'object'

export type Verify = (credentials: Credentials, request: FastifyRequest) => LoginResult | Promise<LoginResult>

export function verifyByAccounts(
  accounts: ReadonlyMap<string, Account>,
  { maxQueued, clientKey }: Settings,
): Verify {
  // Digests have one length, so that a comparison shows neither a password's text nor its size.
  const salt = randomUUID()
  const digestOf = (password: string): string => hash('sha256', salt + password.normalize(), 'binary')
  const bytesOf = (password: string): Buffer => Buffer.from(digestOf(password), 'binary')
  const nobody = bytesOf(randomUUID())
  const digests = new Map<Account | undefined, Buffer>()
  let decoy: string | undefined
  for (const account of accounts.values()) {
    if (!account.isHash) digests.set(account, bytesOf(account.password))
    else if (decoy === undefined || costOf(account.password) > costOf(decoy)) decoy = account.password
  }

  // Every check writes its digest here, so that a request allocates no Buffer for it.
  const given = Buffer.alloc(nobody.length)
  function isKnown(account: Account | undefined, password: string): boolean {
    given.write(digestOf(password), 'binary')
    return timingSafeEqual(given, digests.get(account) ?? nobody)
  }

  // Each bcrypt run holds the event loop for up to 100 ms a turn, so runs side by side would stall every request.
  const queue = new FairQueue(maxQueued)
  /** The checks in the queue. A page's requests come together with the same credentials, and take one place. */
  const pending = new Map<string, Promise<LoginResult>>()

  async function checkHash(
    account: Account | undefined,
    password: string,
    bcryptHash: string,
  ): Promise<LoginResult> {
    if (isKnown(account, password)) return account?.user
    if (!(await matchesHash(password, bcryptHash)) || !account?.isHash) return undefined
    // Clients send the password with every request, and only the first should pay for bcrypt.
    digests.set(account, bytesOf(password))
    return account.user
  }

  return ({ username, password }, request) => {
    const name = username.normalize()
    const account = accounts.get(name)
    if (isKnown(account, password)) return account?.user
    // Any other name costs a bcrypt run too, so the delay does not show who has an account.
    const bcryptHash = account?.isHash ? account.password : decoy
    if (bcryptHash === undefined) return undefined
    const client = clientKey(request)
    const key = hash('sha256', salt + JSON.stringify([client, name, password]))
    const verdict =
      pending.get(key) ??
      queue
        .add(client, name, () => checkHash(account, password, bcryptHash))
        .finally(() => pending.delete(key))
    pending.set(key, verdict)
    return verdict
  }
}

function costOf(bcryptHash: string): number {
  return Number(bcryptHash.slice(4, 6))
}

/** Compares only what follows the salt. bcryptjs's `compare` rejects a valid hash whose salt has its unused bits set. */
async function matchesHash(password: string, bcryptHash: string): Promise<boolean> {
  for (const spelling of new Set([password, password.normalize()])) {
    const made = await packages.bcrypt().hash(spelling, bcryptHash.slice(0, SALT_END))
    if (timingSafeEqual(Buffer.from(made.slice(SALT_END)), Buffer.from(bcryptHash.slice(SALT_END))))
      return true
  }
  return false
}

export function verifyByFunction(verifyUser: VerifyUser): Verify {
  return ({ username, password }, request) => {
    const answer = verifyUser(username, password, request)
    return isThenable(answer)
      ? Promise.resolve(answer).then((awaited) => toLoginResult(awaited, username))
      : toLoginResult(answer, username)
  }
}

function toLoginResult(answer: unknown, username: string): LoginResult {
  if (answer === false || answer === null || answer === undefined) return undefined
  if (answer === true) return { username }
  if (!isUserObject(answer)) {
    throw new IrisError(
      'IRIS_BASIC_AUTH_USERS',
      "basicAuth: the 'users' function must give true or the user's object, or else false, null or undefined.",
      { cause: answer instanceof Error ? answer : undefined },
    )
  }
  const { password: _password, ...fields } = answer
  return { username, ...fields }
}

/** An error, a list of no rows, a fetched 401 and `status(401)` are objects too, and must let nobody in. */
function isUserObject(answer: unknown): answer is Record<string, unknown> {
  return (
    isRecord(answer) &&
    ![Error, Boolean, Response].some((type) => answer instanceof type) &&
    ![dispatch, Symbol.iterator, Symbol.asyncIterator].some((key) => key in answer)
  )
}
