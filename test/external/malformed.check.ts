import { readdirSync, watch } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { until } from '../support/app.js'
import { startDaemon } from '../support/daemon.js'
import { MAIN, visitor } from '../support/movies.js'
import { tempFolder } from '../support/run.js'
import { exchange, inLanes, statusesIn } from '../support/wire.js'
import { FORMATS } from './malformed/bodies.js'
import { malformedRequest } from './malformed/requests.js'

/** Set the variables for another search, or to send one request again. */
const FIRST = Number(process.env.FIRST_REQUEST ?? 0)
const COUNT = Number(process.env.REQUESTS ?? 50_000)

await t.test(`the movies example outlives ${COUNT} malformed requests`, { timeout: 800_000 }, async (t) => {
  const temporary = await tempFolder(t)
  const server = await startDaemon(t, process.execPath, ['--max-old-space-size=192', MAIN], /Writes need/, {
    PORT: '0',
    TMPDIR: temporary,
    TRUST_PROXY: '127.0.0.1',
    ADMIN_PASSWORD: 'password',
    DATABASE_FILE: join(await tempFolder(t), 'movies.db'),
  })
  const [origin, port] = /http:\S+:(\d+)/.exec(server.output)!
  const spooled = new Set()
  const watcher = watch(temporary, (_event, name) => spooled.add(name))
  t.teardown(() => watcher.close())

  const browser = visitor(origin)
  await browser.signIn()
  const token = /name="_csrf" value="(.+?)"/.exec((await browser.open('/')).text)![1]
  const visit = { token, cookie: [...browser.jar.values()].join('; ') }
  server.output = ''

  const faults: string[] = []
  const tally: Record<string, Record<number, number>> = {}
  await inLanes(COUNT, 16, async (index) => {
    if (faults.length >= 20) return
    const { kind, bytes, leaving } = malformedRequest(FIRST + index, visit)
    const { status, text, hung } = await exchange(Number(port), bytes, leaving)
    const counts = (tally[kind] ??= {})
    counts[status] = (counts[status] ?? 0) + 1
    // Node hangs up on a CONNECT where no route takes one. A reset can overtake the refusal of a long body.
    const mayHangUp = leaving.halfClose || bytes.startsWith('CONNECT ') || bytes.length > 2 ** 20
    const unanswered = status === 0 && !mayHangUp
    if (hung || unanswered || statusesIn(text).some((each) => each >= 500))
      faults.push(
        `${FIRST + index} (${kind}) ${hung ? 'hangs' : `gets ${status}`}: ${JSON.stringify(bytes.slice(0, 700))}`,
      )
  })
  for (const [kind, counts] of Object.entries(tally)) t.comment(kind, JSON.stringify(counts))

  t.same(faults, [], 'each gets an answer below 500, unless its client has left')
  const complaints = server.output
    .split('\n')
    .filter((line) => line !== '' && !line.startsWith('{"level":40'))
  t.same(complaints.slice(0, 10), [], 'the server logs no error')
  t.equal((await fetch(`${origin}/movies/2`)).status, 200, 'it still serves')
  t.match((await browser.open('/')).text, '/logout', 'the browser was signed in throughout')

  for (const format of Object.keys(FORMATS).filter((name) => name !== 'other')) {
    const counts = tally[`${format} body`]
    t.ok(counts[400] > COUNT / 100 && counts[200] > 0, `${format} bodies reach their parser`)
    t.notOk(counts[401] ?? counts[429], 'and none is locked out')
  }

  t.ok(spooled.size > COUNT / 1000, `${spooled.size} uploads went to temporary files`)
  const deadline = Date.now() + 10_000
  await until(() => readdirSync(temporary).length === 0 || Date.now() > deadline)
  t.same(readdirSync(temporary), [], 'none is left')
})
