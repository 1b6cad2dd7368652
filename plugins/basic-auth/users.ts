import { basename } from 'node:path'
import { readData, type Data } from '../../lib/config/data-file.js'
import { readText } from '../../lib/config/text-file.js'
import { IrisError } from '../../lib/core/errors.js'
import { isRecord } from '../../lib/core/helpers.js'
import { absolutePath, isOnDisk } from '../../lib/core/options.js'
import packages from '../../lib/core/packages.cjs'
import type { BasicAuthOptions, BasicUser, VerifyUser } from './options.js'
import { HOW_TO_HASH, isBcrypt, isPlaceholder, plainPasswordProblem } from './passwords.js'

export interface Account {
  user: BasicUser
  password: string
  isHash: boolean
}

/** Keys that are a field's name wherever they stand. Any other, such as `user`, may be somebody's name. */
const FIELD = /^(user_?name|pass(word|wd|phrase)(_?hash)?)$/i
/** Keys that are fields' names when a map has one of each kind. They may end a longer key, as in `ADMIN_USER`. */
const NAME_FIELD = /(^|_)(user|usr|username|userid|uid|id|name|login|account|email)_?\d*$/i
const PASSWORD_FIELD = /(^|_)(pass|password|passwd|pwd|pw|secret|hash)_?\d*$/i

/** Messages give an entry's place and never its text, which may be a password. */
function refuse(place: string, problem: string): never {
  throw new IrisError('IRIS_BASIC_AUTH_USERS', `basicAuth: ${place}: ${problem}.`)
}

/** The accounts by name. */
export function readAccounts(users: Exclude<BasicAuthOptions['users'], VerifyUser>): Map<string, Account> {
  const { value, placeOf }: Data = isOnDisk(users)
    ? readUsersFile(absolutePath(users))
    : { value: users, placeOf: () => "option 'users'" }
  const entries = Array.isArray(value) ? [...value.entries()] : entriesOfMap(value, placeOf)
  if (entries.length === 0) {
    refuse(
      placeOf(),
      'there are no users. Give passwords by name, a list of { username, password }, or name:hash lines in a .htpasswd file',
    )
  }

  const accounts = new Map<string, Account>()
  for (const [index, [key, entry]] of entries.entries()) {
    const account = toAccount(entry, accounts)
    if (typeof account === 'string') refuse(placeOf(key), `user ${index + 1} ${account}`)
    accounts.set(account.user.username.normalize(), account)
  }
  return accounts
}

function readUsersFile(path: string): Data {
  if (/\.json$/i.test(path)) return readData(path)
  if (/\.ya?ml$/i.test(path)) return readYamlUsers(path)
  if (/htpasswd/i.test(basename(path))) return readHtpasswd(path)
  throw new IrisError('IRIS_FILE_FORMAT', `${path}: the name must end in .json, .yaml, .yml or .htpasswd.`)
}

/** A value stays the text that was written, so that `01230` keeps its zero. Text is truthy, so booleans and null do not. */
function readYamlUsers(path: string): Data {
  const { value, placeOf } = readData(path, { scalarsAsText: true })
  if (!Array.isArray(value)) return { value, placeOf }

  // YAML 1.1 gives a type to each word that matters here, unless the word is quoted.
  const { loadAll, YAML11_SCHEMA } = packages.yaml()
  const typedList = loadAll(readText(path), { schema: YAML11_SCHEMA, json: true }).find(Array.isArray)

  function withBooleans(written: unknown, typed: unknown, keys: (string | number)[]): unknown {
    const member = (item: unknown, key: string | number): unknown =>
      keys.length === 1 && /^(username|password)$/i.test(String(key))
        ? item
        : withBooleans(item, Reflect.get(Object(typed) as object, key), [...keys, key])
    if (Array.isArray(written)) return written.map(member)
    if (isRecord(written))
      return Object.fromEntries(Object.entries(written).map(([key, item]) => [key, member(item, key)]))
    if (typeof written !== 'string' || written === typed) return written
    if (/^(no?|off|0)$/i.test(written))
      refuse(
        placeOf(...keys),
        `${written} would be text, which is truthy. Write false, or '${written}' in quotes`,
      )
    if (/^(true|false)$/i.test(written)) return written.toLowerCase() === 'true'
    return /^(null|~)$/i.test(written) ? null : written
  }
  return { value: withBooleans(value, typedList, []), placeOf }
}

/** Reads `name:hash` lines. As in Apache and nginx, a third field is a comment. */
function readHtpasswd(path: string): Data {
  const entries: { username: string; password: string }[] = []
  const places: string[] = []
  for (const [index, line] of readText(path).split('\n').entries()) {
    if (/^\s*(#|$)/.test(line)) continue
    const place = `${path}:${index + 1}`
    const [username = '', password = ''] = line.split(':').map((field) => field.trim())
    // In this format, a plain password cannot be told from a hash of crypt(3).
    if (!isBcrypt(password))
      refuse(place, `the line is not name:hash, or its hash is damaged or not bcrypt. ${HOW_TO_HASH}`)
    entries.push({ username, password })
    places.push(place)
  }
  return { value: entries, placeOf: (index) => places[Number(index)] ?? path }
}

/** Turns passwords by name into entries. It refuses one user's fields, which would make a user of each field. */
function entriesOfMap(users: unknown, placeOf: Data['placeOf']): [name: string, entry: unknown][] {
  const pairs =
    users instanceof Map ? [...(users as Map<string, unknown>)] : isRecord(users) ? Object.entries(users) : []
  const inSnakeCase = (key: string): string => String(key).replace(/[ -]|(?<=[a-z])(?=[A-Z][a-z])/g, '_')
  const find = (pattern: RegExp): string | undefined =>
    pairs.find(([key]) => pattern.test(inSnakeCase(key)))?.[0]
  const field = find(FIELD) ?? (find(PASSWORD_FIELD) && find(NAME_FIELD))
  if (field !== undefined) {
    refuse(
      placeOf(field),
      "a field's name stands where a user's name belongs. Write each user as NAME: PASSWORD, or give a list of " +
        "{ username, password }, in which any name is allowed. In YAML, start each item with '- '",
    )
  }
  return pairs.map(([username, password]) => [username, { username, password }])
}

/** The account, or what is wrong with the entry. */
function toAccount(entry: unknown, earlier: ReadonlyMap<string, Account>): Account | string {
  if (!isRecord(entry)) return 'must be { username, password }'
  // Iris also reads the capitalised keys, which Go writes for a struct without tags.
  const { Username, Password, username = Username, password = Password, ...fields } = entry
  if (typeof username !== 'string' || username === '') return "needs a 'username' that is text and not empty"
  if (typeof password !== 'string' || password === '') return "needs a 'password' that is text and not empty"
  if (username === 'undefined' || isPlaceholder(username))
    return 'has a placeholder or an unset variable for a name'
  if (username.includes(':')) return "has a ':' in its name, which basic authentication cannot carry"
  if (/\p{Cc}/u.test(username + password))
    return 'has a control character, such as a line end, in its name or password'
  if (earlier.has(username.normalize())) return 'has the name of an earlier one'
  const isHash = isBcrypt(password)
  const problem = isHash ? undefined : plainPasswordProblem(password, username)
  if (problem !== undefined)
    return `has a 'password' that ${problem}. If that text is the password, give its hash. ${HOW_TO_HASH}`
  return { user: Object.freeze({ username, ...fields }), password, isHash }
}
