import packages from '../core/packages.cjs'
import { once } from '../core/helpers.js'
import type { AppAjv } from './bind/app-ajv.js'
import { registeredFormat } from './dialects/index.js'
import type { FormatTest } from './shape.js'
import { isBase64, isDateTime } from './text.js'

/** An app's own formats, by name. */
export type Formats = Readonly<Record<string, FormatTest | RegExp>>

/** The string formats of ajv-formats, so that a name means here what it means to Fastify's validator. */
const USUAL = `date iso-time duration uri uri-reference uri-template email hostname
  ipv4 ipv6 regex json-pointer relative-json-pointer`.split(/\s+/)

const BYTE = String.raw`\s*(?:25[0-5]|2[0-4]\d|1?\d?\d)\s*`
const PERCENT = String.raw`\s*(?:100|\d?\d(?:\.\d+)?)%\s*`
const CHANNELS = `(?:${BYTE},${BYTE},${BYTE}|${PERCENT},${PERCENT},${PERCENT})`
const ALPHA = String.raw`(?:\s*(?:0|1|1\.0+|0?\.\d+)\s*|${PERCENT})`

const isoDateTime = usualTest('iso-date-time')

// In ajv-formats, `url` takes quadratic time and `byte` accepts any text with a blank line. Its `uuid` takes a URN,
// and its times take the offset `+01` and leap seconds, which `Date` cannot read.
const OWN: Formats = {
  'date-time': isDateTime,
  'iso-date-time': (text) => isoDateTime(text) && !Number.isNaN(Date.parse(text)),
  time: (text) => isDateTime(`2020-01-01T${text}`),
  uuid: /^[\da-f]{8}-(?:[\da-f]{4}-){3}[\da-f]{12}$/i,
  url: (text) => /^(?:https?|ftp):\/\/\S+$/i.test(text) && URL.canParse(text),
  byte: isBase64,
  binary: () => true,
  password: () => true,
  hexcolor: /^#(?:[\da-f]{3,4}|[\da-f]{6}|[\da-f]{8})$/i,
  rgb: new RegExp(String.raw`^rgb\(${CHANNELS}\)$`, 'i'),
  rgba: new RegExp(String.raw`^rgba\(${CHANNELS},${ALPHA}\)$`, 'i'),
}

function toTest(format: FormatTest | RegExp): FormatTest {
  if (!(format instanceof RegExp)) return format
  // `search` ignores the `lastIndex` that a global pattern would carry from one request to the next.
  return format.global || format.sticky ? (text) => text.search(format) !== -1 : (text) => format.test(text)
}

function usualTest(name: string): FormatTest {
  const test = once(() => {
    const format = packages.ajvFormats().default.get(name as 'date') as
      RegExp | FormatTest | { validate: RegExp | FormatTest }
    return toTest('validate' in format ? format.validate : format)
  })
  return (text) => test()(text)
}

const BUILT_IN = new Map([
  ...USUAL.map((name) => [name, usualTest(name)] as const),
  ...Object.entries(OWN).map(([name, format]) => [name, toTest(format)] as const),
])

/** Whether the test of a format runs none of the app's code. */
export function isBuiltInFormat(name: string, test: FormatTest): boolean {
  return BUILT_IN.get(name) === test
}

/** Looks in the option `formats`, the app's Ajv, TypeBox's registry and the built-in formats, in that order. */
export function findFormat(name: string, own: Formats, ajv?: AppAjv): FormatTest {
  if (Object.hasOwn(own, name)) return toTest(own[name]!)
  const theirs = ajv?.defines?.(name) === false ? undefined : ajv?.compile({ type: 'string', format: name })
  const usual = theirs && ajv?.defines ? undefined : registeredFormat(name, BUILT_IN.get(name))
  // An Ajv that is the app's own compiler may have replaced the format, or may pass any text for it.
  if (theirs !== undefined) return (text) => theirs(text) === true && (usual?.(text) ?? true)
  if (usual === undefined)
    throw new Error(`the format '${name}' is unknown. Add it to the binding option 'formats'`)
  return usual
}
