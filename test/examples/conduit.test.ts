import { Validator } from '@seriousme/openapi-schema-validator'
import { provide, status } from 'fastify-iris'
import { SignJWT, UnsecuredJWT } from 'jose'
import Sqlite from 'libsql'
import { readFile } from 'node:fs/promises'
import { join } from 'node:path'
import t from 'tap'
import buildApp from '../../examples/build/conduit/app.js'
import { Articles } from '../../examples/build/conduit/articles/articles.js'
import { Identify } from '../../examples/build/conduit/auth/guards.js'
import { Database } from '../../examples/build/conduit/database/database.js'
import { listen, until } from '../support/app.js'
import { accountOf, clientOf, draft, signUp, typedClientOf } from '../support/conduit.js'
import { tempFolder } from '../support/run.js'

async function start(t, settings = {}) {
  const app = await buildApp({ databaseFile: ':memory:', ...settings })
  app.log.level = 'silent'
  t.teardown(() => app.close())
  const origin = await listen(app)
  return { app, origin, stranger: typedClientOf(origin) }
}

const refusal = (status: number, subject: string, message: string) => ({
  status,
  errors: { [subject]: [message] },
})
const titlesOf = ({ articles, articlesCount }) => [
  articles.map(({ title }) => title).join(' '),
  articlesCount,
]
const TIME = /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z$/

t.test('a user registers, signs in and changes the account', async (t) => {
  const { origin, stranger } = await start(t)
  const account = accountOf('ann')
  const { status, user } = await stranger('POST /users', { user: { ...account, id: 7, bio: 'ignored' } })
  const shown = { username: 'ann', email: account.email, bio: null, image: null, token: user.token }
  t.strictSame([status, user], [201, shown])

  const login = (changes) => stranger('POST /users/login', { user: { ...account, ...changes } })
  t.match(await login({ email: 'ANN@example.com' }), { status: 200, user: { username: 'ann' } })
  t.strictSame(await login({ password: 'no' }), refusal(401, 'credentials', 'invalid'))
  t.strictSame(await login({ email: 'bob@example.com' }), refusal(401, 'credentials', 'invalid'))

  const ann = typedClientOf(origin, user.token)
  const change = (user) => ann('PUT /user', { user })
  t.has(await change({ bio: 'Hi', image: 'a.png', email: account.email }), {
    user: { bio: 'Hi', image: 'a.png' },
  })
  t.hasStrict(await change({ bio: '' }), { user: { bio: null, image: 'a.png' } })
  t.hasStrict(await change({ image: null, username: 'Zoë/2' }), { user: { image: null } })
  t.has(await ann('GET /user'), { status: 200, user: { username: 'Zoë/2' } })
  t.has(await stranger(`GET /profiles/${encodeURIComponent('Zoë/2')}`), { status: 200 })

  const password = 'long '.repeat(20)
  await change({ password: `${password}a` })
  t.has(await login({}), { status: 401 })
  t.has(await login({ password: `${password}b` }), { status: 401 }, 'all of a long password counts')
  t.has(await login({ password: `${password}a` }), { status: 200 })
  for (const user of [{}, { passwordHash: 'x' }]) t.has(await change(user), { status: 200 })
  t.has(await login({ password: `${password}a` }), { status: 200 }, 'neither changed anything')
  for (const user of [{ email: null }, { username: '' }, { password: '1234567' }])
    t.has(await change(user), { status: 422 }, JSON.stringify(user))
})

t.test('a name or an address is taken once, also by requests that race', async (t) => {
  const { origin, stranger } = await start(t)
  const register = (changes) => stranger('POST /users', { user: { ...accountOf('ann'), ...changes } })
  const answers = await Promise.all([register({}), register({}), register({})])
  t.strictSame(answers.map(({ status }) => status).sort(), [201, 409, 409])
  const taken = (field) => refusal(409, field, 'has already been taken')
  t.strictSame(await register({ username: 'ANN', email: 'b@example.com' }), taken('username'))
  t.strictSame(await register({ username: 'bob' }), taken('email'))
  t.strictSame(
    await (
      await signUp(origin, 'bob')
    )('PUT /user', { user: { username: 'ann' } }),
    taken('username'),
  )
})

t.test('bad input is a 422 that names each field', async (t) => {
  const { origin, stranger } = await start(t)
  t.strictSame(await stranger('POST /users', { user: { email: 'ann@', password: '' } }), {
    status: 422,
    errors: {
      email: ['is invalid'],
      password: ["can't be blank"],
      username: ["can't be blank"],
      body: ['email is invalid', "password can't be blank", "username can't be blank"],
    },
  })
  const ann = await signUp(origin, 'ann')
  const post = (changes) => ann('POST /articles', { article: { ...draft('A').article, ...changes } })
  t.strictSame(await post({ body: ' ' }), refusal(422, 'body', "can't be blank"))
  const faults = [
    { title: '' },
    { title: 1 },
    { description: 'a\0b' },
    { tagList: null },
    { tagList: ['a', ''] },
  ]
  for (const fault of faults)
    t.match(await post(fault), { status: 422, errors: { [Object.keys(fault)[0]]: [String] } })
  for (const body of [undefined, {}, [], { article: null }])
    t.match(await ann('POST /articles', body), { status: 422, errors: { body: [String] } })
  for (const query of ['limit=0', 'limit=1001', 'limit=x', 'offset=-1'])
    t.has(await ann(`GET /articles?${query}`), { status: 422 }, query)
  t.strictSame(await stranger('GET /nowhere'), refusal(404, 'body', 'Not Found'))
})

t.test('only a token of this database signs a user in', async (t) => {
  const { app, origin, stranger } = await start(t)
  const ann = await signUp(origin, 'ann')
  const [{ value }] = await app.container.get(Database).query.selectFrom('secrets').selectAll().execute()
  const expiringAt = (time) =>
    new SignJWT({ sub: '1' })
      .setProtectedHeader({ alg: 'HS256' })
      .setExpirationTime(time)
      .sign(Buffer.from(value, 'hex'))
  t.has(await typedClientOf(origin, await expiringAt('1 hour'))('GET /user'), { status: 200 })
  const foreign = await signUp((await start(t)).origin, 'ann')
  for (const token of ['x', foreign.token, new UnsecuredJWT({ sub: '1' }).encode(), await expiringAt(1)]) {
    const client = typedClientOf(origin, token)
    t.strictSame(await client('GET /user'), refusal(401, 'token', 'is invalid'))
    t.strictSame(await client('GET /articles'), refusal(401, 'token', 'is invalid'))
  }
  t.has(await typedClientOf(origin, 'x')('POST /users/login', { user: accountOf('ann') }), { status: 200 })
  const [mine, theirs] = await Promise.all([ann('GET /user'), stranger('GET /user')])
  t.strictSame([mine.status, theirs.status], [200, 401])
})

t.test('profiles, follows and the feed', async (t) => {
  const { origin, stranger } = await start(t)
  const [ann, bob] = [await signUp(origin, 'ann'), await signUp(origin, 'bob')]
  const profile = (following) => ({
    status: 200,
    profile: { username: 'bob', bio: null, image: null, following },
  })
  for (const title of ['B1', 'B2']) await bob('POST /articles', draft(title))
  await ann('POST /articles', draft('A1'))
  t.strictSame(titlesOf(await ann('GET /articles/feed')), ['', 0])
  for (const time of ['once', 'twice'])
    t.strictSame(await ann('POST /profiles/bob/follow'), profile(true), time)
  t.strictSame(
    await clientOf(origin, ann.token)('POST /profiles/bob/follow'),
    profile(true),
    'a JSON type with no body',
  )
  t.strictSame(await ann('POST /profiles/bob/follow', { unasked: 'body' }), profile(true))
  t.strictSame(await ann('GET /profiles/bob'), profile(true))
  t.strictSame(await stranger('GET /profiles/bob'), profile(false))
  t.strictSame(titlesOf(await ann('GET /articles/feed')), ['B2 B1', 2])
  t.strictSame(titlesOf(await bob('GET /articles/feed')), ['', 0])
  t.has(await ann('GET /articles/feed?limit=1&offset=1'), {
    articles: [{ title: 'B1', author: { following: true } }],
    articlesCount: 2,
  })
  t.strictSame(await ann('DELETE /profiles/bob/follow'), profile(false))
  for (const route of ['GET /profiles/cy', 'POST /profiles/cy/follow', 'DELETE /profiles/cy/follow'])
    t.strictSame(await ann(route), refusal(404, 'profile', 'not found'))
})

t.test('an article is written, changed and removed by its author alone', async (t) => {
  const { origin, stranger } = await start(t)
  const [ann, bob] = [await signUp(origin, 'ann'), await signUp(origin, 'bob')]
  const { status, article } = await ann('POST /articles', draft("Déjà vu, it's", ['z', '["a"]', 'z']))
  const { slug, createdAt } = article
  t.match([status, slug, createdAt], [201, /^deja-vu-it-s-\w+$/, TIME])
  const { body, ...summary } = {
    ...draft("Déjà vu, it's", ['["a"]', 'z']).article,
    ...{ slug, createdAt, updatedAt: createdAt, favorited: false, favoritesCount: 0 },
    author: { username: 'ann', bio: null, image: null, following: false },
  }
  t.strictSame(article, { ...summary, body })
  t.strictSame(await stranger('GET /articles'), { status: 200, articles: [summary], articlesCount: 1 })

  const path = `/articles/${slug}`
  t.strictSame(await bob(`PUT ${path}`, draft('Mine')), refusal(403, 'article', 'forbidden'))
  t.strictSame(await bob(`DELETE ${path}`), refusal(403, 'article', 'forbidden'))
  t.strictSame(await stranger(`GET ${path}`), { status: 200, article })

  await until(() => new Date().toISOString() > createdAt)
  const edited = (await ann(`PUT ${path}`, { article: { title: article.title, body: 'New' } })).article
  t.strictSame(edited, { ...article, body: 'New', updatedAt: edited.updatedAt })
  t.ok(edited.updatedAt > createdAt)
  const renamed = (await ann(`PUT ${path}`, { article: { title: 'Other', tagList: [] } })).article
  t.match(renamed, { slug: /^other-/, tagList: { length: 0 } })
  t.strictSame(await ann(`DELETE /articles/${renamed.slug}`), { status: 204 })
  for (const route of [`GET ${path}`, `DELETE /articles/${renamed.slug}`, `POST ${path}/favorite`])
    t.strictSame(await ann(route), refusal(404, 'article', 'not found'))

  for (const title of ['Feed', 'Feed', '龍', 'ﬃ'.repeat(900)]) {
    const created = await ann('POST /articles', draft(title))
    t.has(await ann(`GET /articles/${created.article.slug}`), { article: { title } })
  }
})

t.test('favourites, filters and tags', async (t) => {
  const { origin, stranger } = await start(t)
  const [ann, bob] = [await signUp(origin, 'ann'), await signUp(origin, 'bob')]
  const { slug } = (await ann('POST /articles', draft('A1', ['rare', 'usual']))).article
  await ann('POST /articles', draft('A2'))
  await bob('POST /articles', draft('B1', ['usual']))
  const favorite = `/articles/${slug}/favorite`
  await ann(`POST ${favorite}`)
  await bob(`POST ${favorite}`)
  t.hasStrict(await bob(`POST ${favorite}`), { article: { favorited: true, favoritesCount: 2 } })
  t.hasStrict(await ann(`DELETE ${favorite}`), { article: { favorited: false, favoritesCount: 1 } })
  const lists = {
    '': ['B1 A2 A1', 3],
    'limit=1&offset=1': ['A2', 3],
    'offset=9': ['', 3],
    'author=ann': ['A2 A1', 2],
    'tag=usual': ['B1 A1', 2],
    'tag=usual&author=bob': ['B1', 1],
    'favorited=bob': ['A1', 1],
    'favorited=ann': ['', 0],
    "author='or''='": ['', 0],
  }
  for (const [query, expected] of Object.entries(lists))
    t.strictSame(titlesOf(await stranger(`GET /articles?${query}`)), expected, query)
  t.strictSame(await stranger('GET /tags'), { status: 200, tags: ['usual', 'rare'] })
  await ann(`DELETE /articles/${slug}`)
  t.strictSame(await stranger('GET /tags'), { status: 200, tags: ['usual'] })
})

t.test('comments', async (t) => {
  const { origin, stranger } = await start(t)
  const [ann, bob] = [await signUp(origin, 'ann'), await signUp(origin, 'bob')]
  const write = async (title) => `/articles/${(await ann('POST /articles', draft(title))).article.slug}`
  const [other, path] = [await write('A1'), await write('A2')]
  const say = (client, body) => client(`POST ${path}/comments`, { comment: { body } })
  const { status, comment } = await say(bob, 'First')
  const { id, createdAt } = comment
  const author = { username: 'bob', bio: null, image: null, following: false }
  t.strictSame([status, comment], [201, { id, createdAt, updatedAt: createdAt, body: 'First', author }])
  const second = (await say(ann, 'Second')).comment
  t.strictSame(await say(ann, ''), refusal(422, 'body', "can't be blank"))
  t.strictSame((await stranger(`GET ${path}/comments`)).comments, [comment, second])
  t.strictSame((await stranger(`GET ${path}/comments?limit=1`)).comments, [comment])
  t.strictSame((await stranger(`GET ${path}/comments?offset=1`)).comments, [second])
  t.has(await stranger(`GET ${path}/comments?limit=1001`), { status: 422 })
  const tooLong = { status: 422, errors: { body: ['is too long'] } }
  t.has(await say(bob, 'x'.repeat(5001)), tooLong)
  t.has(await ann(`PUT ${path}`, { article: { body: 'x'.repeat(100_001) } }), tooLong)

  t.strictSame(await ann(`DELETE ${path}/comments/${id}`), refusal(403, 'comment', 'forbidden'))
  t.strictSame(await bob(`DELETE ${other}/comments/${id}`), refusal(404, 'comment', 'not found'))
  t.strictSame(await bob(`DELETE ${path}/comments/${id}`), { status: 204 })
  t.strictSame((await stranger(`GET ${path}/comments`)).comments, [second])
  await ann(`DELETE ${path}`)
  t.strictSame(await say(bob, 'Late'), refusal(404, 'article', 'not found'))
  t.strictSame((await stranger(`GET ${await write('A3')}/comments`)).comments, [])
})

t.test('a failed write leaves nothing, and other requests neither see it nor share its fate', async (t) => {
  const { app, origin, stranger } = await start(t)
  const ann = await signUp(origin, 'ann')
  const articles = app.container.get(Articles)
  const create = articles.create.bind(articles)
  let release: (() => void) | undefined
  t.capture(articles, 'create', async (article, authorId) => {
    const created = await create(article, authorId)
    if (article.title === 'Misfit') return { ...created, slug: undefined }
    if (article.title !== 'Throws') return created
    await new Promise<void>((resolve) => (release = resolve))
    throw new Error('The secret cause')
  })
  const lists = t.capture(articles, 'list', articles.list)
  const transactions = t.capture(app.container.get(Database), 'transaction', Database.prototype.transaction)

  const failing = ann('POST /articles', draft('Throws', ['lost']))
  await until(() => release)
  const [reading, writing] = [
    stranger('GET /articles?tag=lost'),
    ann('POST /articles', draft('Kept', ['kept'])),
  ]
  await until(() => lists.calls.length === 1 && transactions.calls.length === 2)
  release()
  t.strictSame(await failing, refusal(500, 'body', 'Internal Server Error'))
  t.strictSame([titlesOf(await reading), (await writing).status], [['', 0], 201])
  t.has(await ann('POST /articles', draft('Misfit', ['lost'])), { status: 500 })
  t.strictSame(titlesOf(await ann('GET /articles')), ['Kept', 1])
  t.strictSame((await ann('GET /tags')).tags, ['kept'])
})

t.test('OpenAPI has the error shape, and asks for a token where the app does', async (t) => {
  const { app, stranger } = await start(t)
  const document = app.swagger()
  t.has(await new Validator().validate(structuredClone(document)), { valid: true })
  t.notOk(document.components.schemas.Problem)
  t.match(document.paths['/api/users'].post.responses, {
    201: Object,
    422: { content: { 'application/json': { schema: { $ref: '#/components/schemas/Errors' } } } },
  })
  const open = []
  for (const [path, operations] of Object.entries(document.paths)) {
    for (const [method, { security }] of Object.entries(operations)) {
      const route = `${method.toUpperCase()} ${path.slice('/api'.length)}`
      if (security === undefined) open.push(route)
      else if (security.length > 1) {
        t.strictSame(security, [{ Token: [] }, {}], `${route} takes a token, and needs none`)
        open.push(route)
      } else
        t.strictSame(await stranger(route.replace(/{\w+}/g, '1')), refusal(401, 'token', 'is missing'), route)
    }
  }
  t.strictSame(open.sort(), [
    'GET /articles',
    'GET /articles/{slug}',
    'GET /articles/{slug}/comments',
    'GET /profiles/{username}',
    'GET /tags',
    'POST /users',
    'POST /users/login',
  ])
})

t.test("an override replaces a module's guard", async (t) => {
  const { stranger } = await start(t, {
    overrides: [provide(Identify, { useValue: { allow: () => status(418) } })],
  })
  t.has(await stranger('GET /tags'), { status: 418 })
})

t.test('a database of format 1 opens whole, and a newer one is refused', async (t) => {
  const databaseFile = join(await tempFolder(t), 'conduit.db')
  const sqlite = new Sqlite(databaseFile)
  t.teardown(() => void sqlite.close())
  sqlite.exec(await readFile('test/examples/fixtures/conduit-1.sql', 'utf8'))
  const { app, origin, stranger } = await start(t, { databaseFile })
  const { user } = await stranger('POST /users/login', { user: accountOf('ann') })
  const ann = typedClientOf(origin, user.token)
  const { articles } = await ann('GET /articles/feed')
  t.has(articles, [{ title: 'Kept', tagList: ['old'], favorited: true, author: { username: 'bob' } }])
  t.has(await ann(`GET /articles/${articles[0].slug}/comments`), { comments: [{ body: 'Still here' }] })
  await app.close()

  sqlite.exec('PRAGMA user_version = 99')
  await t.rejects(buildApp({ databaseFile }), /newer version/)
})
