import { HttpError } from '../core/http-error.js'
import { decodeAs, decodeBody } from './charset.js'
import { namesPrototype, ObjectCounter, tooMany, type Format } from './codec.js'

export type Fields = Record<string, unknown>

const NO_MEMBERS = Object.freeze(Object.create(null) as object)

/** An object that inherits no keys. V8 keeps it fast, unlike one with no prototype at all. */
export function newFields(): Fields {
  return Object.create(NO_MEMBERS) as Fields
}

/** A key with more steps than real forms have costs far more than its few bytes, so those steps count extra. */
const USUAL_STEPS = 8
const DEEP_STEP_WEIGHT = 12
/** The greatest `limits.depth`. Binding refuses or drops a deeper key before it builds anything. */
const MAX_STEPS = 500

/** A repeated name makes a list. Each `.` or `[` in a name counts as the object that binding may make of it. */
export function addField(fields: Fields, name: string, value: unknown, objects: ObjectCounter): void {
  if (name === '__proto__') throw namesPrototype()
  const earlier = fields[name]
  if (earlier === undefined) {
    const steps = name.split(/[.[]/, MAX_STEPS + 1).length - 1
    objects.add(steps + Math.max(steps - USUAL_STEPS, 0) * DEEP_STEP_WEIGHT)
    fields[name] = value
  } else if (Array.isArray(earlier)) earlier.push(value)
  else fields[name] = [earlier, value]
}

/** A browser fills a hidden field of this name with the charset that it sends the form in. */
export const CHARSET_FIELD = '_charset_'

const CHARSET_PAIR = /(?:^|&)_charset_=([\w-]+)(?:&|$)/

/** The charset that the value of that field names, if it names one that a form can be sent in. */
export function charsetNamed(label: string): string | undefined {
  try {
    const { encoding } = new TextDecoder(label)
    return encoding.startsWith('utf-16') ? undefined : encoding
  } catch {
    return undefined
  }
}

function charsetIn(form: Buffer): string | undefined {
  const label = form.includes(CHARSET_FIELD) ? CHARSET_PAIR.exec(form.toString('latin1'))?.[1] : undefined
  return label === undefined ? undefined : charsetNamed(label)
}

/** `curl -d` and jQuery call every body a form, unless they are given its type. */
export const NAME_THE_TYPE = "Name its format in Content-Type, as in 'Content-Type: application/json'"

/** JSON and XML open with signs that a form's first name has only as escapes. Other text shows itself by having no `=`. */
function startsAsForm(text: string): boolean {
  const equals = text.indexOf('=')
  return equals === -1 ? !/^\[|[\s"{<:,]/.test(text.trim()) : !/["{<]/.test(text.slice(0, equals))
}

/** Parsed here because `URLSearchParams` and `node:querystring` know only UTF-8, and replace invalid bytes. */
export const formFormat: Format = {
  name: 'form',
  mediaTypes: ['application/x-www-form-urlencoded'],
  carries: ['object'],
  read({ bytes, charset = charsetIn(bytes) ?? 'utf-8', maxObjects }, { limits }) {
    const text = decodeBody(bytes, charset)
    if (!startsAsForm(text)) throw new HttpError(415, `The body is not a form. ${NAME_THE_TYPE}`)
    const pairs = text.split('&', limits.keys + 1)
    if (pairs.length > limits.keys) throw tooMany(limits.keys, 'keys')
    const fields = newFields()
    const objects = new ObjectCounter(maxObjects)
    for (const pair of pairs) {
      const equals = pair.indexOf('=')
      const [name, value] = equals === -1 ? [pair, ''] : [pair.slice(0, equals), pair.slice(equals + 1)]
      if (pair !== '') addField(fields, unescaped(name, charset), unescaped(value, charset), objects)
    }
    return { mode: 'form', tree: fields }
  },
}

export const multipartFormat: Format = {
  name: 'multipart',
  mediaTypes: ['multipart/form-data'],
  carries: ['object'],
}

function unescaped(given: string, charset: string): string {
  const text = given.includes('+') ? given.replaceAll('+', ' ') : given
  return text.includes('%') ? percentDecoded(text, charset) : text
}

/** A `%` that starts no escape stands for itself. */
export function percentDecoded(text: string, charset: string): string {
  if (charset === 'utf-8' && !/%(?![\da-f]{2})/i.test(text)) {
    try {
      return decodeURIComponent(text)
    } catch {
      // The decoder below throws the error that names the cause.
    }
  }
  // In Shift_JIS and its kin, a character's second byte may be an unescaped letter. So ASCII is decoded in runs.
  return text.replace(/[\0-\x7f]+/g, (run) => {
    const binary = run.replace(/%([\da-f]{2})/gi, (_all, hex: string) =>
      String.fromCharCode(parseInt(hex, 16)),
    )
    return binary.length === run.length ? run : decodeAs(Buffer.from(binary, 'latin1'), charset)
  })
}
