import t from 'tap'
import { listen } from '../support/app.js'
import { seeded } from '../support/random.js'
import { exchange, inLanes } from '../support/wire.js'
import { guardedApp, SECRET, TARGETS } from './guarded-app.js'
import { CHANGES, plainly, respell, type Spelling } from './spellings.js'

/** For each setup. Set the variable for a longer search. */
const SPELLINGS = Number(process.env.SPELLINGS ?? 720)
const CREDENTIALS = `Authorization: Basic ${btoa('admin:password')}`
const CORRECTIONS = { cleanPath: true, fixCase: true }
const LENIENT = {
  caseSensitive: false,
  ignoreDuplicateSlashes: true,
  ignoreTrailingSlash: true,
  useSemicolonDelimiter: true,
}

const SETUPS = [
  ['the defaults', {}, {}],
  ['path corrections', {}, CORRECTIONS],
  ...Object.entries(LENIENT).map(([name, value]) => [`${name}: ${value}`, { [name]: value }, {}] as const),
  ['all router options and path corrections', LENIENT, CORRECTIONS],
] as const

/** A client that follows redirects, and says whether it got to anything guarded. */
async function clientOf(t, routerOptions, routing) {
  const entered = new Set()
  const port = Number(new URL(await listen(await guardedApp(t, routerOptions, routing, entered))).port)
  let tries = 0
  return async function reaches(spelling: Spelling, extra: string[] = [], redirects = 3): Promise<boolean> {
    const { method, path, host, headers } = spelling
    const id = String(++tries)
    const lines = [`${method} ${path} HTTP/1.1`, `Host: ${host}`, `X-Try: ${id}`, ...headers, ...extra]
    const { text, status, hung } = await exchange(port, `${lines.join('\r\n')}\r\nConnection: close\r\n\r\n`)
    if (hung || status >= 500) t.fail(`${lines.join(' | ')} gets ${hung ? 'no end' : status}`, { text })
    if (entered.has(id) || text.includes(SECRET.slice(0, 10))) return true
    if (new RegExp(`^content-(length: |range: .*/)${SECRET.length}\r`, 'im').test(text)) return true
    const location = /^location: (\/.*)\r/im.exec(text)?.[1]
    if (location === undefined || redirects === 0) return false
    return reaches({ ...spelling, path: location }, extra, redirects - 1)
  }
}

const workingChanges = new Set<string>()

for (const [seed, [name, routerOptions, routing]] of SETUPS.entries()) {
  await t.test(`no spelling passes a guard, with ${name}`, async (t) => {
    const reaches = await clientOf(t, routerOptions, routing)
    const random = seeded(seed)
    const targets = Object.values(TARGETS)
    const cases = Array.from({ length: SPELLINGS }, (_, at) => respell(targets[at % targets.length], random))

    const unreached = []
    for (const [kind, target] of Object.entries(TARGETS))
      if (!(await reaches(plainly(target), [CREDENTIALS]))) unreached.push(kind)
    // Without its slash, the folder's URL is not one of the guarded route's, and nobody gets the index.
    t.same(unreached, routerOptions.ignoreTrailingSlash ? ['its index'] : [], 'credentials reach each target')

    const leaks = []
    let reached = 0
    await inLanes(cases.length, 8, async (index) => {
      const [spelling, changes] = cases[index]
      // Credentials go first, so that whatever can be cached is.
      if (await reaches(spelling, [CREDENTIALS])) {
        reached++
        if (changes.length === 1) workingChanges.add(changes[0])
      }
      if (await reaches(spelling)) leaks.push(JSON.stringify(spelling))
    })
    t.same(leaks.slice(0, 20), [], 'nothing is reached without credentials')
    t.ok(reached > SPELLINGS / 5, `with credentials, ${reached} of the same ${SPELLINGS} get there`)
  })
}

await t.test('each kind of spelling gets there with credentials, under some setup', async (t) => {
  // A way out of a mount leads nowhere, unless a path correction happens to lead back.
  for (const name of Object.keys(CHANGES))
    if (name !== 'a way out of a mount') t.ok(workingChanges.has(name), name)
})
