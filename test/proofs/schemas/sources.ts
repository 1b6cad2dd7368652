// The ways in which a client can send a value: as a whole body, or under the name `a`. Each gives nothing for a value that it cannot spell.
import { encode } from '@msgpack/msgpack'
import { dump } from 'js-yaml'

const isBranch = (value) => typeof value === 'object' && value !== null
const some = (value, test) =>
  test(value) || (isBranch(value) && Object.values(value).some((each) => some(each, test)))
const isEmpty = (value) => value === null || (isBranch(value) && Object.keys(value).length === 0)
const pairs = (value, key) =>
  isBranch(value)
    ? Object.entries(value).flatMap(([name, each]) => pairs(each, `${key}[${name}]`))
    : [[key, String(value)]]

/** Text has no `null`, and no empty list or object. */
const asText = (make) => (value) => (some(value, isEmpty) ? undefined : make(value))
const asWord = (make) => (value) =>
  /^[\w.:@-]+$/.test(String(value)) && typeof value !== 'object' ? make(String(value)) : undefined
const queryOf = (value) => String(new URLSearchParams(pairs(value, 'a')))
const body = (type, payload) => ({ url: '/body', headers: { 'content-type': type }, payload })

function element(name, value) {
  if (Array.isArray(value)) return value.map((each) => element(name, each)).join('')
  const content = isBranch(value)
    ? Object.entries(value)
        .map(([key, each]) => element(key, each))
        .join('')
    : String(value).replace(/[&<>]/g, (mark) => `&#${mark.charCodeAt(0)};`)
  return `<${name}>${content}</${name}>`
}

/** XML has no name that is a number, and shows a list only by repeating an element. */
const defiesXml = (value) =>
  Array.isArray(value)
    ? value.length === 1 || value.some(Array.isArray)
    : isBranch(value) && Object.keys(value).some((key) => /^\d/.test(key))

function multipart(value) {
  const parts = pairs(value, 'a').map(
    ([name, text]) => `--B\r\nContent-Disposition: form-data; name="${name}"\r\n\r\n${text}\r\n`,
  )
  return body('multipart/form-data; boundary=B', `${parts.join('')}--B--\r\n`)
}

export const SOURCES = {
  whole: (value) => ({ ...body('application/json', JSON.stringify(value)), url: '/whole' }),
  json: (value) => body('application/json', JSON.stringify({ a: value })),
  yaml: (value) => body('application/yaml', dump({ a: value }, { noRefs: true })),
  msgpack: (value) => body('application/msgpack', Buffer.from(encode({ a: value }))),
  xml: asText((value) =>
    some(value, defiesXml) ? undefined : body('application/xml', element('request', { a: value })),
  ),
  form: asText((value) => body('application/x-www-form-urlencoded', queryOf(value))),
  multipart: asText(multipart),
  named: asText((value) => ({ url: `/named?${queryOf(value)}` })),
  query: asText((value) => ({ url: `/query?${queryOf(value)}` })),
  header: asWord((value) => ({ url: '/header', headers: { a: value } })),
  cookie: asWord((value) => ({ url: '/cookie', cookies: { a: value } })),
  path: asWord((value) => ({ url: `/path/${value}` })),
}
