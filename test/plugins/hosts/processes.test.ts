import { once } from 'node:events'
import { existsSync, statSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { createServer } from 'node:net'
import { availableParallelism } from 'node:os'
import { join } from 'node:path'
import t from 'tap'
import { refuses, until } from '../../support/app.ts'
import { output } from '../../support/run.js'
import { bundle, bundledProgram, get, hostedApp, LOCAL, openSocket, requestFor, scratch } from './support.ts'

t.setTimeout(600_000)
// The tests share nothing, and spend much of their time waiting for processes.
// Runs alone: its tests run side by side.
t.jobs = 4

const startProgram = await bundledProgram(t)

const ask = async (url: string) => JSON.parse((await get(url)).body)

function isAlive(pid: number): boolean {
  try {
    return process.kill(pid, 0)
  } catch {
    return false
  }
}

/** A program with workers, whose code the test can replace. */
async function deployed(t, options = {}, settings = {}) {
  const [code, gate] = ['code', 'gate'].map((name) => join(scratch(t), name))
  writeFileSync(code, 'one')
  const program = startProgram(t, { code, gate, options: { workers: 2, ...options }, ...settings })
  const [{ url }] = (await program.seen('running')).addresses
  const workers = () => program.all('fork').map(({ worker }) => worker)
  return {
    ...program,
    url,
    workers,
    deploy: (text) => writeFileSync(code, text),
    open: () => writeFileSync(gate, ''),
  }
}

t.test('SIGINT and SIGTERM drain, and leave nothing behind', async (t) => {
  for (const signal of ['SIGINT', 'SIGTERM'] as const) {
    const unix = join(scratch(t), 'app.sock')
    const program = await deployed(t, { workers: undefined }, { hosts: [LOCAL, { unix }] })
    const answer = get(`${program.url}/held`)
    await program.seen('held')
    program.child.kill(signal)
    await until(() => !existsSync(unix))
    program.open()
    t.equal((await answer).body, 'released')
    t.same(await program.ended, [0, null])
    t.same(program.all('idle')[0].listeners, [], 'the event loop emptied')
  }
})

t.test('the exit code tells of cut requests, and a timer of the program does not keep it', async (t) => {
  for (const workers of [undefined, 1]) {
    const program = await deployed(t, { workers, shutdownTimeout: 10 }, { ownTimer: true })
    const cut = t.rejects(get(`${program.url}/held`))
    await program.seen('held')
    program.child.kill('SIGTERM')
    t.same(await program.ended, [1, null])
    t.match(program.all('post').at(-1), { pid: program.child.pid, code: 'IRIS_SHUTDOWN_TIMEOUT' })
    await cut
  }
})

t.test('a second signal forces the exit, of workers too', async (t) => {
  for (const workers of [undefined, 1]) {
    const unix = join(scratch(t), 'app.sock')
    const program = await deployed(t, { workers, shutdownDelay: 3_600_000 }, { hosts: [LOCAL, { unix }] })
    await until(() => !program.child.kill('SIGINT'))
    t.same(await program.ended, [130, null])
    t.notOk(existsSync(unix))
  }
})

t.test('signals can be turned off, and on for app.listen', async (t) => {
  const cases = [
    [{ options: { signals: false } }, [null, 'SIGTERM']],
    [{ listen: true }, [null, 'SIGTERM']],
    [{ listen: true, options: { signals: true } }, [0, null]],
  ] as const
  for (const [settings, ending] of cases) {
    const program = startProgram(t, settings)
    await program.seen('running')
    program.child.kill('SIGTERM')
    t.same(await program.ended, ending)
  }
})

t.test('serves on an inherited descriptor', async (t) => {
  for (const workers of [undefined, 1]) {
    const server = createServer().listen(0, '127.0.0.1')
    await once(server, 'listening')
    const { port } = server.address()
    const program = startProgram(t, { hosts: [{ fd: 3 }], options: { workers } }, [server._handle.fd])
    server.close()
    const [{ url }] = (await program.seen('running')).addresses
    t.same([url, (await get(url)).status], [`http://127.0.0.1:${port}`, 200])
  }
})

t.test('workers share the hosts, and a crashed one is replaced', async (t) => {
  const unix = join(scratch(t), 'app.sock')
  const program = await deployed(t, {}, { hosts: [LOCAL, { unix, mode: '660' }] })
  const { url, workers, child } = program
  const answering = new Set()
  await until(async () => answering.add((await ask(url)).pid).size === 2)
  t.same([...answering].sort(), workers().sort())
  t.equal((await get('http://localhost/', { socketPath: unix })).status, 200)
  t.equal(statSync(unix).mode & 0o777, 0o660)
  t.same(
    program.all('listen').map(({ pid }) => pid),
    [child.pid, child.pid],
    'onListen runs in the primary',
  )

  process.kill(workers()[0], 'SIGKILL')
  t.match(await program.seen('error'), { code: 'IRIS_WORKER', message: 'SIGKILL, and is being replaced' })
  await program.seen('serving', 3)
  await until(async () => (await ask(url)).pid === workers()[2])
  child.kill('SIGTERM')
  t.same(await program.ended, [0, null])
  t.match(program.events.slice(-3), [
    { event: 'disposed', pid: child.pid },
    { event: 'post' },
    { event: 'idle' },
  ])
  t.same([program.events.at(-1).listeners, existsSync(unix)], [[], false])
})

t.test('a connection that is on its way to a worker that dies is closed', async (t) => {
  const program = await deployed(t, {}, { hosts: [LOCAL, LOCAL] })
  const [{ port, url }, other] = (await program.seen('running')).addresses
  const [stopped] = program.workers()
  process.kill(stopped, 'SIGSTOP')
  t.teardown(() => void (program.all('error').length === 0 && process.kill(stopped, 'SIGKILL')))
  // The workers take turns, so the stopped one is handed one of these, and the other answers the rest.
  const clients = []
  for (let count = 0; count < 3; count++) clients.push(await openSocket(t, port, requestFor('/')))
  await until(() => clients.filter(({ received }) => received !== '').length === 2)

  process.kill(stopped, 'SIGKILL')
  await clients.find(({ received }) => received === '').closed
  await program.seen('serving', 3)
  for (const each of [url, other.url, url, other.url, other.url]) t.equal((await get(each)).status, 200)
  program.child.kill('SIGTERM')
  t.same(await program.ended, [0, null])
  t.equal(program.events.at(-1).event, 'idle', 'the primary holds nothing open')
})

t.test("'auto' starts a worker for each core", async (t) => {
  t.equal((await deployed(t, { workers: 'auto' })).workers().length, availableParallelism())
})

t.test('a worker that cannot start ends the run with its error', async (t) => {
  const [{ port }] = await (await hostedApp(t)).app.run(LOCAL)
  const code = join(scratch(t), 'code')
  const faults = [
    ['', { hosts: [`127.0.0.1:${port}`] }, { code: 'IRIS_LISTEN', message: 'EADDRINUSE' }],
    ['bad plugin', {}, { code: 'E_DATABASE', message: 'No database' }],
    ['crash', {}, { code: 'IRIS_WORKER', message: 'exited with code 1 before it listened' }],
    [
      'hang',
      { options: { workers: 2, workerTimeout: 50 } },
      { code: 'IRIS_WORKER', message: 'workerTimeout' },
    ],
  ] as const
  for (const [text, settings, error] of faults) {
    writeFileSync(code, text)
    const program = startProgram(t, { code, options: { workers: 2 }, ...settings })
    t.same(await program.ended, [1, null])
    t.match(program.all('failed'), [{ pid: program.child.pid, ...error }])
    t.equal(program.all('fork').length, 1)
  }
})

t.test('SIGUSR2 brings in new code, and keeps the old workers if it fails to start', async (t) => {
  const program = await deployed(t)
  const { url, child, workers } = program
  program.deploy('crash')
  child.kill('SIGUSR2')
  t.match(await program.seen('error'), { message: 'The reload stopped, and the running workers stay' })
  t.same([(await ask(url)).code, program.all('pre')], ['one', []])

  const answer = get(`${url}/held`)
  const busy = (await program.seen('held')).pid
  program.deploy('two')
  child.kill('SIGUSR2')
  await until(() => program.all('pre').some(({ pid }) => pid === busy))
  program.open()
  t.equal((await answer).body, 'released')
  await program.seen('post', 2)
  t.same(
    program.all('post').map(({ pid }) => pid),
    workers().slice(0, 2),
  )
  t.same([(await ask(url)).code, (await ask(url)).code], ['two', 'two'])
})

t.test('a reload fills the place of a crashed worker, and leaves no more than the number', async (t) => {
  const program = await deployed(t)
  const [crashed, survivor] = program.workers()
  program.deploy('bad plugin')
  process.kill(crashed, 'SIGKILL')
  await program.seen('error', 2)
  program.deploy('two')
  program.child.kill('SIGUSR2')
  await until(() => !isAlive(survivor) && program.all('serving').length >= 4)
  await until(() => program.workers().filter(isAlive).length === 2)
  t.same([(await ask(program.url)).code, (await ask(program.url)).code], ['two', 'two'])
})

t.test('the run ends when no worker is left and none can start', async (t) => {
  const program = await deployed(t, { workers: 1 })
  program.deploy('bad plugin')
  process.kill(program.workers()[0], 'SIGKILL')
  t.same(await program.ended, [1, null])
  t.equal(program.workers().length, 6)
  t.match(program.all('post').at(-1), { pid: program.child.pid, code: 'E_DATABASE' })
})

t.test('a shutdown ends a worker that is still loading', async (t) => {
  const program = await deployed(t, { workers: 1, workerTimeout: 3_600_000 })
  program.deploy('hang')
  program.child.kill('SIGUSR2')
  await program.seen('fork', 2)
  program.child.kill('SIGTERM')
  t.same(await program.ended, [0, null])
})

t.test('when the primary dies, workers finish their requests and exit', async (t) => {
  const program = await deployed(t, {}, { ownTimer: true })
  const answer = get(`${program.url}/held`)
  await program.seen('held')
  program.child.kill('SIGKILL')
  await program.seen('pre', 2)
  program.open()
  t.equal((await answer).body, 'released')
  await program.ended
  t.equal(program.all('disposed').length, 2)
})

t.test('workers refuse reusePort', async (t) => {
  const { app } = await hostedApp(t, { workers: 2, reusePort: true })
  await refuses(t, () => app.run(LOCAL), 'IRIS_HOST', 'share their ports already')
})

t.test('app.run keeps one tick alive, and importing or registering keeps none', async (t) => {
  t.equal(await output('node', ['--expose-gc', 'test/plugins/hosts/fixtures/ticks.js']), '0 1\n')
})

t.test('a bundle without the peers serves events, and says what the rest need', async (t) => {
  for (const format of ['esm', 'cjs'] as const) {
    const { outfile, warnings } = await bundle(t, 'bundled.js', format)
    if (!t.throws(() => createRequire(outfile).resolve('@ngrok/ngrok'), 'the bundle cannot reach ngrok'))
      return
    t.same(
      warnings.filter(({ location }) => /hosts|realtime/.test(location.file)),
      [],
    )
    t.match(JSON.parse(await output('node', [outfile], { cwd: scratch(t) })), [
      'data: sent',
      /^IRIS_PEER_MISSING .*npm install @fastify\/websocket/,
      /^IRIS_PEER_MISSING .*npm install @ngrok\/ngrok/,
      /^IRIS_ACME .*--external:fastify-iris/,
    ])
  }
})
