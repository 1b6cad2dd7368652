import { isDate } from 'node:util/types'

const [DASH, COLON, DOT, T, Z] = [...'-:.TZ'].map((each) => each.charCodeAt(0)) as [
  number,
  number,
  number,
  number,
  number,
]

/** The character of one decimal digit of a number. `unit` is 1, 10, 100 or 1000. */
function digit(number: number, unit: number): number {
  return 0x30 + (((number / unit) | 0) % 10)
}

const DAY = 86_400_000

/** The times from the start of the year 1 to the end of 9999. */
const [FIRST_TIME, LAST_TIME] = [-62_135_596_800_000, 253_402_300_799_999]

/** The days from 1 March of the year 0 to 1970. In a year that starts in March, a leap day is the last. */
const DAYS_BEFORE_1970 = 719_468

function daysBefore(year: number): number {
  return year * 365 + (year >> 2) - ((year / 100) | 0) + ((year / 400) | 0)
}

/**
 * `toISOString` of a valid date, which in V8 takes longer than all the rest of writing a small object.
 * So do the getters of its fields, each of which leaves compiled code.
 */
export function isoDate(date: Date): string {
  const time = date.getTime()
  // A subclass may write its own time zone.
  if (!(time >= FIRST_TIME && time <= LAST_TIME) || date.constructor !== Date) return date.toISOString()
  const wholeDays = Math.floor(time / DAY)
  const days = wholeDays + DAYS_BEFORE_1970
  let year = (((days + 2) * 400) / 146_097) | 0
  if (daysBefore(year) > days) year--
  // From March on, each five months have 153 days.
  const dayOfYear = days - daysBefore(year)
  const fromMarch = ((dayOfYear * 5 + 2) / 153) | 0
  const day = dayOfYear - (((fromMarch * 153 + 2) / 5) | 0) + 1
  const month = ((fromMarch + 2) % 12) + 1
  if (month <= 2) year++
  const milli = (time - wholeDays * DAY) | 0
  const [hour, minute, second] = [
    (milli / 3_600_000) | 0,
    ((milli / 60_000) | 0) % 60,
    ((milli / 1000) | 0) % 60,
  ]
  // prettier-ignore
  return String.fromCharCode(
    digit(year, 1000), digit(year, 100), digit(year, 10), digit(year, 1), DASH,
    digit(month, 10), digit(month, 1), DASH,
    digit(day, 10), digit(day, 1), T,
    digit(hour, 10), digit(hour, 1), COLON,
    digit(minute, 10), digit(minute, 1), COLON,
    digit(second, 10), digit(second, 1), DOT,
    digit(milli, 100), digit(milli, 10), digit(milli, 1), Z,
  )
}

export function isValidDate(value: unknown): value is Date {
  return value instanceof Date && !Number.isNaN(value.getTime())
}

/** Whether a date is the start of a day in UTC, as a request's is, or in the process's time zone, as node-postgres's is. */
export function isWholeDay(date: Date): boolean {
  const time = date.getTime()
  return time % DAY === 0 || new Date(time).setHours(0, 0, 0, 0) === time
}

/** The day of a valid date, as `2020-02-29`. It is `undefined` for a time of day that has another day in UTC than here. */
export function isoDay(date: Date): string | undefined {
  const dayOf = (each: Date): string => isoDate(each).slice(0, -'T00:00:00.000Z'.length)
  const inUtc = dayOf(new Date(date))
  if (date.getTime() % DAY === 0) return inUtc
  const here = dayOf(
    new Date(new Date(0).setUTCFullYear(date.getFullYear(), date.getMonth(), date.getDate())),
  )
  return here === inUtc || isWholeDay(date) ? here : undefined
}

export const AMBIGUOUS_DAY =
  "The Date is on one day in UTC and on another in the server's time zone. Give a midnight, or text"

/** False if the app has given all dates another form before this module loaded. */
const HAD_USUAL_FORM = new Date(1).toJSON() === isoDate(new Date(1))

/** The two methods that decide a date's JSON, as they were when this module loaded. */
const [toJSON, toISOString] = ['toJSON', 'toISOString'].map((name): unknown =>
  Reflect.get(Date.prototype, name),
)

/** What `toJSON` gives for a valid date that has the usual methods, and `undefined` for any other value. */
export function dateAsJson(value: object): string | undefined {
  const isUsual =
    HAD_USUAL_FORM && isDate(value) && value.toJSON === toJSON && value.toISOString === toISOString
  return isUsual && !Number.isNaN(value.getTime()) ? isoDate(value) : undefined
}
