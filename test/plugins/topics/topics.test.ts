import iris, { Controller, TopicGap, TOPICS } from 'fastify-iris'
import t from 'tap'
import { appWith, bare, collectLogs, listen, until } from '../../support/app.js'

async function take(subscription, count: number) {
  const taken = []
  while (taken.length < count) taken.push((await subscription.next()).value)
  return taken
}

t.test('each subscriber gets later messages of its topic, in order and frozen', async (t) => {
  const { topics, container } = await appWith(t, iris)
  t.equal(container.get(TOPICS), topics)
  await topics.publish('a', 'too early')
  const [first, second] = [topics.subscribe('a'), topics.subscribe('a')]
  await Promise.all([
    topics.publish('a', { at: new Date(0) }),
    topics.publish('b', 1),
    topics.publish('a', null),
  ])
  const expected = [{ at: '1970-01-01T00:00:00.000Z' }, null]
  const taken = await take(first, 2)
  t.strictSame([taken, await take(second, 2)], [expected, expected])
  t.ok(Object.isFrozen(taken[0]))
})

t.test('a slow subscriber is told that it fell behind, and holds up no other', async (t) => {
  const { topics } = await appWith(t, iris, { topics: { maxBuffered: 3 } })
  const [slow, roomy] = [topics.subscribe('a'), topics.subscribe('a', { maxBuffered: 10 })]
  for (const number of [1, 2, 3, 4, 5]) await topics.publish('a', number)
  t.strictSame(await take(slow, 3), [new TopicGap('overflow'), 4, 5])
  t.strictSame(await take(roomy, 5), [1, 2, 3, 4, 5])
})

t.test('a waiting subscription ends with its signal, its loop or the app', async (t) => {
  const app = await appWith(t, iris)
  await app.ready()
  const controller = new AbortController()
  const [aborted, left, open] = [{ signal: controller.signal }, {}, {}].map((each) =>
    app.topics.subscribe('a', each),
  )
  const waits = [aborted, left, open].map((each) => each.next())
  controller.abort()
  await left.return()
  t.match(await Promise.all(waits.slice(0, 2)), [{ done: true }, { done: true }])
  t.match(await app.topics.subscribe('a', { signal: controller.signal }).next(), { done: true })
  await app.close()
  t.match(await waits[2], { done: true })
})

t.test('a subscription feeds events(), gaps included', async (t) => {
  const app = await appWith(t, iris, { realtime: true })
  app.get('/', (_request, reply) =>
    reply.events(({ signal }) => {
      const news = app.topics.subscribe('news', { signal, maxBuffered: 2 })
      for (const text of ['a', 'b', 'c']) void app.topics.publish('news', text)
      return news
    }),
  )
  let text = ''
  for await (const chunk of (await fetch(await listen(app))).body) {
    text += Buffer.from(chunk)
    if (text.endsWith('data: c\n\n')) break
  }
  t.match(text, /event: gap\ndata: {"reason":"overflow"}\n\ndata: c\n\n$/)
})

t.test('what JSON would lose is refused', async (t) => {
  const { topics } = await appWith(t, iris, { topics: { maxMessageSize: 100 } })
  for (const [value, message] of [
    [undefined, /undefined/],
    [{ tags: new Set() }, /Set/],
    [[NaN], /NaN/],
    [1n, /bigint/],
    [{ at: new Date(NaN) }, /invalid Date/],
    ['a'.repeat(100), /maxMessageSize/],
  ] as const)
    await t.rejects(topics.publish('a', value), { code: 'IRIS_TOPIC', message })
  t.throws(() => topics.subscribe(undefined), { code: 'IRIS_TOPIC' })
})

t.test("an app's own decorator 'topics' comes before iris", async (t) => {
  for (const isolate of [false, true]) {
    const before = bare(t).decorate('topics', 'own')
    await before.register(iris, { isolate })
    t.equal(before.topics, 'own')
    await t.resolves(before.container.get(TOPICS).publish('news', 1))
    const after = await appWith(t, iris, { isolate })
    t.throws(() => after.decorate('topics', 'own'), { code: 'FST_ERR_DEC_ALREADY_PRESENT' })
  }
})

t.test('when maxMemory is full, only those furthest behind lose their messages', async (t) => {
  const { topics } = await appWith(t, iris, { topics: { maxMemory: '100kb' } })
  const [stalled, twin, behind] = ['big', 'big', 'small'].map((topic) => topics.subscribe(topic))
  const publish = async (count) => {
    for (let sent = 0; sent < count; sent++) await topics.publish('big', '€'.repeat(3400))
  }
  await topics.publish('small', 'kept')
  await publish(9)
  t.strictSame(
    await take(twin, 9),
    Array(9).fill('€'.repeat(3400)),
    'a message counts once, however many hold it',
  )
  await publish(1)
  await topics.publish('big', 'last')
  t.strictSame(await take(stalled, 2), [new TopicGap('overflow'), 'last'])
  t.strictSame(await take(twin, 2), ['€'.repeat(3400), 'last'])
  t.strictSame(await take(behind, 1), ['kept'])

  await publish(9)
  await Promise.all([stalled.return(), twin.return()])
  const next = topics.subscribe('big')
  await publish(9)
  t.type((await next.next()).value, 'string', 'an ended subscription gives its share back')
})

t.test('a topic may be any text', async (t) => {
  const { topics } = await appWith(t, iris)
  for (const topic of ['"', 'a\\', '","', '\ud800', 'é\n']) {
    const subscription = topics.subscribe(topic)
    await topics.publish(topic, topic)
    t.equal((await subscription.next()).value, topic)
  }
})

t.test("a request that waits on a mounted app's topic does not hold up the shutdown", async (t) => {
  const [parent, child] = [await appWith(t, iris), await appWith(t, iris)]
  let isWaiting = false
  child.get('/next', async () => {
    isWaiting = true
    return child.topics.subscribe('news').next()
  })
  const response = fetch(`${await listen(parent.mount('/child', child))}/child/next`)
  await until(() => isWaiting)
  await parent.shutdown()
  t.strictSame(await (await response).json(), { done: true })
})

t.test('a subscription is not left open by mistake', async (t) => {
  const { lines, logger } = collectLogs()
  let news
  @Controller('/')
  class News {
    Get() {
      return (news = app.topics.subscribe('news'))
    }
  }
  const app = await appWith(t, iris, { controllers: [News] }, { logger })
  t.equal((await app.inject('/')).statusCode, 500)
  t.match(JSON.stringify(lines), 'Give it to events()')
  t.match(await news.next(), { done: true })
  t.throws(() => app.topics.subscribe('news', new AbortController().signal), { message: /as { signal }/ })
})
