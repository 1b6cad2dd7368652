import fc from 'fast-check'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { applyRule } from '#build/plugins/rewrite/apply.js'
import { parseRule } from '#build/plugins/rewrite/rule.js'
import { RuleSet } from '#build/plugins/rewrite/rule-set.js'
import { refuses } from '../../support/app.js'
import { echoing, expectAll } from './support.js'

const irisFile = new URL('fixtures/redirects.yml', import.meta.url)

t.test("Iris's files load, however they were saved", async (t) => {
  const yaml = readFileSync(irisFile, 'utf8')
  const rules = [...yaml.matchAll(/- (.*)/g)].map(([, rule]) => rule)
  const folder = t.testdir({
    'windows.yml': Buffer.from(`\uFEFF${yaml.replaceAll('\n', '\r\n')}`, 'utf16le'),
    'spaced.yaml': `\uFEFF${yaml.replace(/- (\d+) (\S+) (\S+)/g, '-   $1\t$2  \u00a0 $3 ')}`,
    'go.json': JSON.stringify({ redirectMatch: rules, primarySubdomain: 'www', debug: false }, null, '\t'),
  })
  for (const file of [
    irisFile,
    ...['windows.yml', 'spaced.yaml', 'go.json'].map((name) => join(folder, name)),
  ]) {
    await expectAll(t, await echoing(t, { file }), [
      ['/seo/a?x=1', '301 /a?x=1'],
      ['/shop/seo/a', '/shop/seo/a'],
      ['/seo', '/seo'],
      ['/docs/v12/a', '301 /docs'],
      ['/old/any', '301 /'],
      ['/a?q', '301 http://newtest.site.com/a?q', 'test.site.com'],
      ['/a.xml', '/a?format=xml'],
      ['/a?q', '301 //www.site.com:81/a?q', 'site.com:81'],
    ])
  }
})

t.test('options beside a file come first', async (t) => {
  const app = await echoing(t, { file: irisFile, redirectMatch: ['302 /seo/a /b'], primarySubdomain: '' })
  await expectAll(t, app, [
    ['/seo/a', '302 /b', 'site.com'],
    ['/seo/c', '301 /c', 'site.com'],
  ])
})

t.test('a bad rule stops the start with its position and cause', async (t) => {
  const bad: [string, RegExp][] = [
    ['301 /$1', /three fields.*not 2/],
    ['301 /a b /c', /not 4.*%20/],
    ['3d /seo/(.*) /$1', /code must be/],
    ['200 /a /b', /code must be/],
    ['301 /* /', /loop/],
    ['301 /(.*) /en/$1', /loop/],
    ['301 site\\.com www.site.com', /loop/],
    ['301 /a( /b', /Go's syntax: missing closing \)/],
    ['301 /a(?=b) /b', /Go's syntax/],
    ['301 /a/(.*) /$2', /no group for \$2/],
    ['301 /a/(.*) /$1_x', /no group for \$1_x/],
    ['301 /a/(.*) /$constructor', /no group/],
    ...String.raw`\1 \\1 \g<1> \{1} $(1) %1 {1} {R:1} {re.a.1} :splat *`
      .split(' ')
      .map((capture): [string, RegExp] => [`301 /a/(.*) /b/${capture}`, /is no capture/]),
    ...['$<id>', '\\k<id>', '${id', '$\\{id}', '{id}', ':id'].map((capture): [string, RegExp] => [
      `301 /a/(?P<id>.*) /b/${capture}`,
      /is no capture/,
    ]),
    ['301 /a/(.*) /b/\\1x', /is no capture/],
    ['301 /a/.* /b$&', /is no capture/],
    ['301 /a/:id /b/:id', /is no capture/],
    ['301 /a /b%{REQUEST_URI}', /is no capture/],
    ['301 /a b', /must start with '\/'/],
    ['301 /a\\?id=1 /b', /never sees the query/],
    ['0 /a https://example.com/', /stays on this host/],
    ['301 /go/(.*)/(.*) $1://$2', /must start with/],
    ...[
      'https://$1',
      '//$1/x',
      'https://$1.com/',
      'https://example.$1',
      'https://${1}example.com',
      'http://a.b:$1',
    ].map((target): [string, RegExp] => [`301 /go/(.*) ${target}`, /domain must be written out/]),
  ]
  for (const [rule, cause] of bad) {
    await refuses(t, () => echoing(t, ['302 /x /y', rule]), 'IRIS_REWRITE_RULE', `rule 2 '${rule}'`, cause)
  }
  const cycle = ['301 /a /b', '301 /b /c', '302 /c /a']
  await refuses(t, () => echoing(t, cycle), 'IRIS_REWRITE_RULE', /rule 1.*loop with '301 \/b \/c' and '302/)
})

t.test('text that only resembles a capture stays text', async (t) => {
  const app = await echoing(t, ['301 /a/(.*) /b/:c/%1F%5C1/${1}?d=$&e=*'])
  await expectAll(t, app, [['/a/x', '301 /b/:c/%1F%5C1/x?d=$&e=*']])
})

t.test('a bad file stops the start with its line', async (t) => {
  const cases = [
    ['RedirectMatch:\n  - 301 /a /b\n  # note\n  - 301 /c\n', 'IRIS_REWRITE_RULE', /:4: rule 2 '301 \/c'/],
    ['RedirectMatch:\n  - 301: /a\n', 'IRIS_REWRITE_RULE', /:2: rule 1: a rule is one line/],
    ['Debug: true\nRedirects: []', 'IRIS_REWRITE_FILE', /:2: unknown key 'Redirects'/],
    ['Debug: true\ndebug: false', 'IRIS_REWRITE_FILE', /:2: .*twice/],
    ['RedirectMatch: 301 /a /b', 'IRIS_REWRITE_FILE', /:1: 'RedirectMatch' must be a list/],
    ['RedirectMatch:\nPrimarySubdomain: a/b', 'IRIS_REWRITE_FILE', /:2: .*subdomain/],
    ['', 'IRIS_REWRITE_FILE', /under the key/],
    ['- 301 /a /b', 'IRIS_REWRITE_FILE', /under the key/],
    ['RedirectMatch:\n\t- 301 /a /b', 'IRIS_FILE_SYNTAX', /:2:1: .*tab/],
  ] as const
  const folder = t.testdir(Object.fromEntries(cases.map(([text], index) => [`${index}.yml`, text])))
  for (const [index, [, code, message]] of cases.entries()) {
    await refuses(t, () => echoing(t, { file: join(folder, `${index}.yml`) }), code, `${index}.yml`, message)
  }
  await refuses(t, () => echoing(t, { rules: [] } as never), 'IRIS_OPTION_UNKNOWN', /redirectMatch/)
})

const seeded = { seed: 4, numRuns: 2000 }
const textOf = (pieces: string[], maxLength: number) =>
  fc.array(fc.constantFrom(...pieces), { maxLength, size: 'max' }).map((chosen) => chosen.join(''))
const parse = (text: string) =>
  parseRule({ text, place: () => 'rule 1' }, 0, { ignoreCase: false, ignoreTrailingSlash: false })
const at = (path: string) => ({ origin: () => 'http://b', base: '', path, search: '' })
const SYNTAX = String.raw`a b / a b (a|b) (ab|) (?:b) (?P<n>a) ( ) | . * + ? {0} {1,2} { [ab] []a] [^(] [[:alpha:]|] \. \| \x61 \141 \pL \b \Qa\E (?i) ^ $`

t.test('any text is a rule or a coded error, whatever its spacing', async (t) => {
  const field = textOf(
    [...SYNTAX.split(' '), '$1', '${n}', '$$', '%20', '%', '//', 'https://', '#', '\\', 'é'],
    5,
  )
  const gap = textOf([' ', '\t'], 3)
  let accepted = 0
  const attempt = (text: string) => {
    try {
      return parse(text).text
    } catch (error) {
      return error.code
    }
  }
  fc.assert(
    fc.property(fc.constantFrom('0', '301', '30x'), field, field, gap, (code, pattern, target, space) => {
      const plain = `${code} /${pattern} /${target}`
      if (attempt(plain) === plain) accepted++
      else if (attempt(plain) !== 'IRIS_REWRITE_RULE') return false
      return attempt(space + plain.replaceAll(' ', ` ${space}`) + space) === attempt(plain)
    }),
    seeded,
  )
  t.ok(accepted > 200, 'many are rules')
})

t.test('a set of rules finds just those that match alone', async (t) => {
  const pieces = textOf(['a', 'a', 'b', 'b', '/', '.', 'A', '|', '{'], 4)
  const urls = fc.sample(pieces, { seed: 4, numRuns: 40 }).map((text) => at(`/${text}`))
  const patterns = fc.tuple(fc.constantFrom('/', '^/', ''), textOf(SYNTAX.split(' '), 4))
  let [matches, misses] = [0, 0]
  fc.assert(
    fc.property(fc.array(patterns, { minLength: 4, maxLength: 4 }), (sources) => {
      const rules = sources.flatMap((source, order) => {
        try {
          return { ...parse(`301 ${source.join('')} /x`), order }
        } catch {
          return []
        }
      })
      const set = new RuleSet(rules)
      return urls.every((url) => {
        const alone = rules.filter((rule) => applyRule(rule, url) !== undefined)
        matches += alone.length
        misses += rules.length - alone.length
        return String(set.matching(url).map(({ order }) => order)) === String(alone.map(({ order }) => order))
      })
    }),
    { seed: 4, numRuns: 500 },
  )
  t.ok(matches > 5000 && misses > 5000, 'both outcomes are common')
})

t.test('no capture steers a path rule off its site, or adds a query key', async (t) => {
  const tail = textOf(
    ['/', '\\', 'evil.com', '.', '..', '@', ':', '%2f', '%5C', '%09', '%0d%0a', '\t', '&a=', 'é'],
    6,
  )
  const sites = [
    ['$1', 'site.test'],
    ['/$1', 'site.test'],
    ['/find?q=$1', 'site.test'],
    ['https://docs.test$1', 'docs.test'],
    ['//docs.test/$1', 'docs.test'],
    ['https://$1.docs.test/', '.docs.test'],
  ].map(([target, site]) => ({ rule: parse(`301 /go(.*) ${target}`), site }))
  const property = fc.property(fc.constantFrom(...sites), tail, ({ rule, site }, text) => {
    const location = applyRule(rule, at(`/go${text}`))
    if (location === undefined) return site.startsWith('.')
    const { host, searchParams } = new URL(location, 'https://site.test')
    return /^[!-~]+$/.test(location) && host.endsWith(site) && !searchParams.has('a')
  })
  t.doesNotThrow(() => fc.assert(property, seeded))
})

t.test('a capture keeps the encoding that it came with', async (t) => {
  const rule = parse('301 /seo/(.*)/(.*) /x/$2/$1')
  const part = textOf(
    ['a', '%61', '%2F', '%2f', '%25', '%20', '%c3%a9', '%F0%9F%98%80', '%0A', '%3F', '+'],
    5,
  )
  const property = fc.property(part, part, (first, second) => {
    const path = `/s%65o/${first}/${second}`
    return applyRule(rule, at(path)) === `/x/${second}/${first}`
  })
  t.doesNotThrow(() => fc.assert(property, seeded))
})

t.test('an escape is one literal character, wherever it stands in a pattern', async (t) => {
  const rules = [
    String.raw`0 /1[a%2Dz] /hit`,
    String.raw`0 /2\Qa%2Eb\E /hit`,
    String.raw`0 /3a\%2Eb /hit`,
    String.raw`0 /4\Qa.b /hit`,
  ]
  for (const ignoreTrailingSlash of [false, true]) {
    await expectAll(t, await echoing(t, rules, { routerOptions: { ignoreTrailingSlash } }), [
      ...['/1-', '/2a.b', '/3a.b', '/4a.b'].map((url) => [url, '/hit']),
      ...['/1m', '/2axb', '/3axb', '/4axb'].map((url) => [url, url]),
    ])
  }
})

t.test("an error shows the pattern without the engine's flags", async (t) => {
  for (const caseSensitive of [true, false]) {
    const start = () => echoing(t, ['301 /a( /b'], { routerOptions: { caseSensitive } })
    await refuses(t, start, 'IRIS_REWRITE_RULE', 'missing closing ): `/a(`')
  }
  await refuses(t, () => echoing(t, ['301 /a{1001} /b']), 'IRIS_REWRITE_RULE', 'invalid repeat count')
})
