import { parseBoolean, parsePlainDate, shortDigits } from '../schemas/text.js'

/** How a path parameter's text becomes a value, and back. */
export interface PathType {
  /** Which built-in functions apply. */
  family: 'text' | 'integer' | 'other'
  /** `undefined` where the text is refused. */
  parse: (text: string) => unknown
  format: (value: unknown) => string
  /** For integers. */
  range?: readonly [min: bigint, max: bigint]
}

function integer(min: bigint, max: bigint): PathType {
  const digits = min < 0n ? /^[+-]?\d+$/ : /^\d+$/
  const [low, high] = [Number(min), Number(max)]
  const toNumber = (text: string): number | undefined => {
    let value = shortDigits(text)
    // Adding 0 turns -0 into 0.
    if (value === -1) value = digits.test(text) ? Number(text) + 0 : NaN
    return value >= low && value <= high ? value : undefined
  }
  const toBigInt = (text: string): bigint | undefined => {
    if (toNumber(text) === undefined) return undefined
    const value = BigInt(text)
    return value >= min && value <= max ? value : undefined
  }
  return { family: 'integer', parse: max > SAFE ? toBigInt : toNumber, format: String, range: [min, max] }
}

const SAFE = BigInt(Number.MAX_SAFE_INTEGER)
const signed = (bits: bigint): PathType => integer(-(1n << (bits - 1n)), (1n << (bits - 1n)) - 1n)
const unsigned = (bits: bigint): PathType => integer(0n, (1n << bits) - 1n)

function text(pattern?: RegExp): PathType {
  return {
    family: 'text',
    parse: (value) => (pattern?.test(value) === false ? undefined : value),
    format: String,
  }
}

const DASHED = String.raw`[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}`
const UUID = new RegExp(String.raw`^(?:(?:urn:uuid:)?${DASHED}|\{${DASHED}\}|[\da-f]{32})$`, 'i')

// RFC 5322's addr-spec, with the non-ASCII letters of RFC 6532.
const ATOM = String.raw`[\w!#$%&'*+/=?^\x60{|}~\u00a0-\uffff-]+`
const LOCAL_PART = String.raw`(?:${ATOM}(?:\.${ATOM})*|"(?:[ !#-[\]-~]|\\[ -~])+")`
const MAIL = new RegExp(String.raw`^${LOCAL_PART}@(?:${ATOM}(?:\.${ATOM})*|\[[!-Z^-~]+\])$`)

const WEEKDAYS = ['Sunday', 'Monday', 'Tuesday', 'Wednesday', 'Thursday', 'Friday', 'Saturday']
const WEEKDAY_NUMBERS = new Map(
  WEEKDAYS.flatMap((name, day) =>
    [name, name.toLowerCase(), String(day)].map((spelling) => [spelling, day] as const),
  ),
)

const date: PathType = {
  family: 'other',
  parse: (value) =>
    /^\d{4}\/\d\d\/\d\d$/.test(value) ? parsePlainDate(value.replaceAll('/', '-')) : undefined,
  format: (value) =>
    value instanceof Date && !Number.isNaN(value.getTime())
      ? value.toISOString().slice(0, 10).replaceAll('-', '/')
      : String(value),
}

export const BUILT_IN_TYPES: ReadonlyMap<string, PathType> = new Map([
  ['string', text()],
  ['path', text()],
  ['alphabetical', text(/^[A-Za-z ]+$/)],
  ['file', text(/^(?!\.\.?$)[\w.-]+$/)],
  ['uuid', text(UUID)],
  ['mail', text(MAIL)],
  ['email', text(MAIL)],
  ['int', integer(-SAFE, SAFE)],
  ['uint', integer(0n, SAFE)],
  ...[8n, 16n, 32n, 64n].flatMap((bits): [string, PathType][] => [
    [`int${bits}`, signed(bits)],
    [`uint${bits}`, unsigned(bits)],
  ]),
  ['bool', { family: 'other', parse: parseBoolean, format: String }],
  ['weekday', { family: 'other', parse: (value) => WEEKDAY_NUMBERS.get(value), format: String }],
  ['date', date],
])

/** The class of a built-in type's values, as decorator metadata would name it. */
export function valueClassOf(type: string): unknown {
  const { family, range } = BUILT_IN_TYPES.get(type) ?? {}
  if (range !== undefined) return range[1] > SAFE ? BigInt : Number
  return family === 'text' ? String : { bool: Boolean, weekday: Number, date: Date }[type]
}
