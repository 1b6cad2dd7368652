import { parseData, readData } from '#build/lib/config/data-file.js'
import { decodeText, readText } from '#build/lib/config/text-file.js'
import { toPlain } from '#build/lib/schemas/values.js'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import t from 'tap'
import { refuses } from '../../support/app.js'

const utf16le = (text: string) => Buffer.from(text, 'utf16le')
const utf16be = (text: string) => utf16le(text).swap16()

t.test('text is the same however an editor saved it', async (t) => {
  for (const encode of [(text: string) => Buffer.from(text), utf16le, utf16be]) {
    for (const mark of encode === utf16le || encode === utf16be ? ['\uFEFF'] : ['', '\uFEFF']) {
      for (const end of ['\n', '\r\n', '\r']) {
        t.equal(decodeText(encode(`${mark}a: é${end}b: 😀\uFFFD${end}`), 'f'), 'a: é\nb: 😀\uFFFD\n')
      }
    }
  }
  t.equal(decodeText(Buffer.from('\uFEFFa: 1\r\n\uFEFFb: 2\r\n'), 'f'), 'a: 1\nb: 2\n', 'two files, joined')
  t.equal(decodeText(Buffer.alloc(0), 'f'), '')
})

t.test('invalid bytes are refused with their line', async (t) => {
  const cases: [Buffer, RegExp][] = [
    [Buffer.from('a\r\nb\r\ncafé\r\nd', 'latin1'), /^f:3: .*not valid Unicode\. Save/],
    [Buffer.from('a\né').subarray(0, -1), /^f:2: /],
    [utf16le('\uFEFFa\n\uD800b\n'), /^f:2: /],
    [utf16be('\uFEFFa\nb').subarray(0, -1), /^f:2: /],
    [utf16le('a: b'), /^f:1: .*unmarked UTF-16/],
    [Buffer.from([0xff, 0xfe, 0, 0, 0x61, 0, 0, 0]), /^f:1: .*UTF-32/],
  ]
  for (const [bytes, message] of cases) {
    await refuses(t, () => decodeText(bytes, 'f'), 'IRIS_FILE_ENCODING', message)
  }
})

t.test('files are found by path or URL, and failures name them', async (t) => {
  const folder = t.testdir({ 'a.YML': 'a: 1', 'b.json': utf16le('\uFEFF{"b":2}'), 'c.txt': '' })
  t.strictSame(toPlain(readData(join(folder, 'a.YML')).value), { a: 1 })
  t.strictSame(readData(pathToFileURL(join(folder, 'b.json'))).value, { b: 2 })
  await refuses(t, () => readData(join(folder, 'c.txt')), 'IRIS_FILE_FORMAT', /c\.txt.*\.yml/)
  await refuses(t, () => readText(join(folder, 'd')), 'IRIS_FILE_UNREADABLE', join(folder, 'd'), /no such/)
  await refuses(t, () => readText(folder), 'IRIS_FILE_UNREADABLE', /directory/)
})

t.test('YAML scalars are typed, or left as written', async (t) => {
  const text = '---\nbase: &b { pin: 0123, on: true }\nmore:\n  <<: *b\n---\n'
  const [typed, written] = [
    { pin: 123, on: true },
    { pin: '0123', on: 'true' },
  ]
  t.strictSame(toPlain(parseData(text, 'yaml', 'f').value), { base: typed, more: typed })
  t.strictSame(parseData(text, 'yaml', 'f', { scalarsAsText: true }).value, { base: written, more: written })
  t.equal(parseData('# nothing\n', 'yaml', 'f').value, undefined)
})

t.test('syntax errors give line and cause, and quote nothing', async (t) => {
  const cases = [
    ['yaml', 'a: hunter2\nb:\n\t- x', /^f:3:1: invalid YAML: tab/],
    ['yaml', '- a: 1\n\tb: hunter2', /^f:2:.*plain spaces/],
    ['yaml', 'a: 1\nb:\u00a0hunter2\n', /^f:[23]:.*plain spaces/],
    ['yaml', 'a: hunter2\na: 2', /^f:2:1: .*duplicated/],
    ['yaml', 'a: 1\nb: *hunter2', /^f:2:.*quote a value/],
    ['yaml', 'a: 1\nb: !hunter2', /^f:2:.*quote a value/],
    ['yaml', 'a: 1\n---\nb: 2', /^f: .*several documents/],
    ['json', '{\n"a": "hunter2",\n}', /^f:3:1: invalid JSON: /],
    ['json', '[\n"hunter2",\n]', /^f: invalid JSON: Unexpected token '\]'\. .*final comma\.$/],
    ['json', '{\n"a": true,\n"b": hunter2\n}', /^f: invalid JSON: Unexpected token 'h'/],
    ['json', '{\n"a": 1,\n"a": 2}', /^f:3:.*duplicated/],
    ['json', '{\n"a": 1', /^f:2:7: /],
    ['json', '', /^f: .*end/],
  ] as const
  for (const [format, text, message] of cases) {
    await refuses(t, () => parseData(text, format, 'f'), 'IRIS_FILE_SYNTAX', message, /^(?!.*hunter2)/s)
  }
})

t.test('placeOf gives the line of an entry', async (t) => {
  const yaml = parseData('# c\na:\n  - x\n  - { y: 1 }\n  -\n  - z: b\nb: 2\n', 'yaml', 'f')
  const paths = [[], ['a', 0], ['a', 1, 'y'], ['a', 3, 'z'], ['b'], ['a', 3, 'none'], ['b', 'deeper']]
  t.strictSame(
    paths.map((path) => yaml.placeOf(...path)),
    ['f:2', 'f:3', 'f:4', 'f:6', 'f:7', 'f:6', 'f:7'],
  )
  t.equal(parseData('{\n\t"a": [\n\t\t1,\n\t\t2\n\t]\n}', 'json', 'f').placeOf('a', 1), 'f:4')
  t.equal(parseData('', 'yaml', 'f').placeOf('a'), 'f')
})
