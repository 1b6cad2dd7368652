import type { Random } from '../../support/random.js'

// Requests are strings of one character for each byte.
export const bytesOf = (text: string, encoding: BufferEncoding = 'utf8') =>
  Buffer.from(text, encoding).toString('latin1')

/** Text that some parser gives a meaning to. None has a line break, so a header stays one header. */
export const TOKENS = [
  ...'% %0 %00 %0d%0a %zz %ff %c0%af %ed%a0%80 %F0%9F %u0041 %25 %2F .. ../ // \\ ? # & = ; , : @ + * " \' `'.split(
    ' ',
  ),
  ...'[ ] [] [0] [-1] [1001] { } {} < > </ <!-- ]]> &#0; &#xD800; &x; \\u0000 \\ud800 ${a} <%=1%> !! *a &a <<: |'.split(
    ' ',
  ),
  ...'__proto__ constructor prototype toString hasOwnProperty length then null true NaN Infinity'.split(' '),
  ...'0 -0 -1 1.5 1e999 0x10 2147483648 9007199254740993 18446744073709551616 q= q=2 */*'.split(' '),
  ...['', ' ', '\t', '\xff', '\xc3', '\xed\xa0\x80', '\xef\xbb\xbf', bytesOf('İ😀\u2028\ufffe')],
  ...['9'.repeat(400), 'a'.repeat(3000), '['.repeat(300), 'a.'.repeat(200), ','.repeat(500)],
]

const CONTROLS = ['\0', '\r', '\n', '\r\n', '\r\n\r\n', '\r\n ', '\x7f', '\x1b']

function damageWith(text: string, random: Random, filler: () => string): string {
  let result = text
  for (let left = 1 + random.below(3); left > 0; left--) {
    const start = random.below(result.length + 1)
    const end = start + random.below(9)
    const [before, inside, after] = [result.slice(0, start), result.slice(start, end), result.slice(end)]
    result = random.pick([
      () => before + filler() + inside + after,
      () => before + filler() + after,
      () => before + filler() + result.slice(start + 1),
      () => before + after,
      () => before + inside.repeat(2 + random.below(40)) + after,
      () => (random.oneIn(2) ? before : result + filler()),
    ])()
  }
  return result
}

/** Inserts, replaces, drops, repeats or cuts off, within one line. */
export const damageLine = (text: string, random: Random) =>
  damageWith(text, random, () => random.pick(TOKENS))

/** The same with any bytes. */
export const damageBytes = (text: string, random: Random) =>
  damageWith(text, random, () =>
    random.pick([random.pick(TOKENS), random.pick(CONTROLS), String.fromCharCode(random.below(256))]),
  )
