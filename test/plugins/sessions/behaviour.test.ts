import t from 'tap'
import { testBackend } from './backend-behaviour.js'
import { BACKENDS, clock, sessionApp } from './support.js'

const HOUR = 3_600_000

for (const [name, backend] of Object.entries(BACKENDS)) {
  testBackend(t, name, backend)

  t.test(`${name}: use puts off idle expiry, but not absolute expiry`, async (t) => {
    const pass = clock(t)
    const { act, signIn, read } = await sessionApp(t, {
      ...backend(),
      idleTimeout: HOUR,
      absoluteTimeout: 3 * HOUR,
    })
    const [busy, idle, renewed] = [await signIn(), await signIn(), await signIn()]
    for (let step = 1; step <= 3; step++) {
      pass(HOUR - 1)
      t.strictSame([await read(busy), await read(renewed)], ['ann', 'ann'])
      if (step === 2) t.equal(await read(idle), undefined)
    }
    const { cookie } = await act(renewed, (session) => session.regenerate())
    pass(3)
    t.strictSame([await read(busy), await read(cookie)], [undefined, 'ann'])
  })
}

t.test('what JSON would alter is refused', async (t) => {
  const { act } = await sessionApp(t)
  const cycle: unknown[] = []
  cycle.push(cycle)
  await act(undefined, (session) => {
    for (const value of [
      new Date(),
      { at: new Map() },
      NaN,
      1n,
      [undefined],
      () => 1,
      cycle,
      Buffer.alloc(1),
    ])
      t.throws(() => session.set('key', value), { code: 'IRIS_SESSION_VALUE', message: /'key'/ })
    t.throws(() => session.set(1, 1), { code: 'IRIS_SESSION_VALUE' })
    t.throws(() => session.flash('info'), { code: 'IRIS_SESSION_VALUE' })
    session.set('key', Object.assign(Object.create(null), { a: 1, b: undefined }))
    t.strictSame(session.get('key'), { a: 1 })
  })
})

t.test('memory is bounded: the least recently used session ends first', async (t) => {
  const { signIn, read } = await sessionApp(t, { maxSize: 100, maxMemory: '2kb' })
  const [a, b, c] = [await signIn('a'), await signIn('b'), await signIn('c')]
  await read(a)
  const d = await signIn('d')
  t.strictSame(await Promise.all([a, b, c, d].map((cookie) => read(cookie))), ['a', undefined, 'c', 'd'])
})

t.test('anonymous clients push out no signed-in session, and can still start one among many', async (t) => {
  const { act, signIn: visit, read } = await sessionApp(t, { maxSize: 100, maxMemory: '8kb' })
  const signIn = async (user) => (await act(await visit(user), (session) => session.regenerate())).cookie
  const [ann, guest] = [await signIn('ann'), await visit('guest')]
  await act(ann, (session) => session.set('cart', [1]))
  for (let count = 0; count < 30; count++) await visit()
  t.strictSame([await read(ann), await read(guest)], ['ann', undefined])
  for (let count = 0; count < 30; count++) await signIn('other')
  t.strictSame([await read(ann), await read(await visit('guest'))], [undefined, 'guest'])
})

t.test('expired sessions leave memory without being asked for', async (t) => {
  const pass = clock(t)
  const intervals = t.capture(globalThis, 'setInterval', setInterval)
  const { signIn, read } = await sessionApp(t, { idleTimeout: HOUR })
  const old = await signIn()
  pass(HOUR)
  const young = await signIn()
  intervals.calls.find(({ args }) => args[1] === 60_000).args[0]()
  pass(-HOUR)
  t.strictSame([await read(old), await read(young)], [undefined, 'ann'])
})
