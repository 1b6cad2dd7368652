// The dates of feeds and of XML Schema, which RFC 3339 does not cover.
import { parseDate, parsePlainDate } from '../../schemas/text.js'

const DAYS = 'sun mon tue wed thu fri sat'.split(' ')
const MONTHS = 'january february march april may june july august september october november december'

/** The hours behind UTC of RFC 822's zones. Other names, such as `IST`, mean different zones to different people. */
const ZONES = { z: 0, ut: 0, utc: 0, gmt: 0, edt: 4, est: 5, cdt: 5, cst: 6, mdt: 6, mst: 7, pdt: 7, pst: 8 }

const RFC_822 =
  /^(?:([a-z]{3})[a-z]{0,6},? ?)?(\d\d?) ([a-z]{3,9}) (\d{4}|\d\d) (\d\d?:\d\d)(:\d\d)? ?([a-z]+|[+-]\d\d:?\d\d)?(?: \([^()]*\))?$/
const XS_DATE_TIME = /^(\d{4}-\d\d-\d\d)[t ](\d\d:\d\d)(:\d\d(?:\.\d+)?)? ?(z|[+-]\d\d:?\d\d)?$/
const XS_DATE = /^\d{4}-\d\d-\d\d(?:z|[+-](?:0\d|1[0-4]):[0-5]\d)$/

/** A date, or the reason why it cannot be known, or `undefined` for text of any other form. */
type Reading = Date | string | undefined

export function readDate(given: string): Reading {
  const text = given.trim().toLowerCase().replace(/\s+/g, ' ')
  if (XS_DATE.test(text)) return parsePlainDate(text.slice(0, 10))
  const xs = XS_DATE_TIME.exec(text)
  if (xs !== null) return instantOf(xs[1]!, xs[2]!, xs[3], xs[4])
  const mail = RFC_822.exec(text)
  return mail === null ? undefined : readRfc822(mail)
}

function readRfc822([, weekday, date, monthName, year, time, seconds, zone]: RegExpExecArray): Reading {
  const month = MONTHS.split(' ').findIndex((name) => name.startsWith(monthName!)) + 1
  // RFC 5322, section 4.3, gives the century.
  const century = year!.length === 4 ? '' : Number(year) < 50 ? '20' : '19'
  const day = `${century}${year}-${String(month).padStart(2, '0')}-${date!.padStart(2, '0')}`
  const midnight = parsePlainDate(day)
  if (midnight === undefined) return undefined
  if (weekday !== undefined && weekday !== DAYS[midnight.getUTCDay()])
    return 'The day of the week is not that of the date'
  return instantOf(day, time!.padStart(5, '0'), seconds, zone)
}

function instantOf(day: string, time: string, seconds = ':00', zone?: string): Reading {
  if (zone === undefined) return 'The time has no zone. Add Z, or an offset such as +01:00'
  const isNamed = Object.hasOwn(ZONES, zone)
  if (!isNamed && !/^[+-]/.test(zone)) return 'The time zone is unknown. Use an offset such as +0100'
  const offset = isNamed
    ? `-0${ZONES[zone as keyof typeof ZONES]}:00`
    : `${zone.slice(0, 3)}:${zone.slice(-2)}`
  const endsDay = time === '24:00' && Number(seconds.slice(1)) === 0
  const date = parseDate(`${day}T${endsDay ? '00:00' : time}${seconds}${offset}`)
  if (endsDay) date?.setUTCDate(date.getUTCDate() + 1)
  return date
}
