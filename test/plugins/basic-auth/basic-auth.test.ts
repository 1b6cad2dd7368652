import { hashSync } from 'bcryptjs'
import type { FastifyInstance } from 'fastify'
import iris, { status } from 'fastify-iris'
import basicAuthPlugin, { basicAuth, type BasicAuthOptions } from 'fastify-iris/basic-auth'
import problems from 'fastify-iris/problems'
import { createHash } from 'node:crypto'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import t, { type Test } from 'tap'
import { appWith, bare, refuses, until } from '../../support/app.js'

const basic = (text: string | Buffer) => `Basic ${Buffer.from(text).toString('base64')}`

function guarded(t: Test, options: BasicAuthOptions): FastifyInstance {
  return bare(t).all('/', { onRequest: basicAuth(options) }, (request) => request.basicUser)
}

const signIn = (app: FastifyInstance, text: string, remoteAddress?: string) =>
  app.inject({ url: '/', headers: { authorization: basic(text) }, remoteAddress })

async function statuses(app: FastifyInstance, tries: string[], address?: string): Promise<number[]> {
  const answers: number[] = []
  for (const text of tries) answers.push((await signIn(app, text, address)).statusCode)
  return answers
}

t.test('users come from a map, a list, a file or a function', async (t) => {
  const password = 'pä:ss 😀'
  const folder = t.testdir({
    'map.yml': `zoë: "${password}"`,
    'list.yaml': Buffer.from(`\uFEFF- username: zoë\r\n  password: "${password}"\r\n`, 'utf16le'),
    'go.json': JSON.stringify([{ Username: 'zoë', Password: hashSync(password, 4) }]),
  })
  const sources: BasicAuthOptions['users'][] = [
    { zoë: password },
    { zoë: hashSync(password, 4).replace('$2b$', '$2y$'), other: 'plain' },
    new Map([['zoë', password]]),
    [{ username: 'zoë', password }],
    ...['map.yml', 'list.yaml', 'go.json'].map((name) => join(folder, name)),
    (name, given) => name === 'zoë' && given === password,
    async (name, given) => (name === 'zoë' && given === password ? { password } : null),
  ]
  for (const users of sources) {
    const app = guarded(t, { users })
    const wrong = ['zoë:pä', 'zoë:', `Zoë:${password}`, `other:${password}`, '__proto__:x', ':']
    t.same(await statuses(app, wrong), Array(6).fill(401))
    t.strictSame((await signIn(app, `zoë:${password}`)).json(), { username: 'zoë' })
    t.same(await statuses(app, [...wrong, `zoë:${password}`]), [...Array(6).fill(401), 200], 'and again')
  }
})

t.test('an entry keeps its other fields, and a YAML password its spelling', async (t) => {
  const folder = t.testdir({ 'users.yml': '- username: 007\n  password: 01230\n  roles: [admin]\n' })
  const app = guarded(t, { users: join(folder, 'users.yml') })
  t.strictSame((await signIn(app, '007:01230')).json(), { username: '007', roles: ['admin'] })
  t.same(await statuses(app, ['7:1230']), [401])
})

t.test('a YAML field that says no is not truthy', async (t) => {
  const usersWith = (fields: string) =>
    join(t.testdir({ 'users.yml': `- username: no\n  password: false\n  ${fields}\n` }), 'users.yml')
  for (const [written, fields] of [
    ['admin: false', { admin: false }],
    ['admin: FALSE', { admin: false }],
    ['admin: True', { admin: true }],
    ['admin: ~', { admin: null }],
    ['admin:', { admin: '' }],
    ['can: { edit: false, on: [null] }', { can: { edit: false, on: [null] } }],
    ['<<: { admin: false }', { admin: false }],
    ["said: ['false', 'NO', '0']", { said: ['false', 'NO', '0'] }],
    ['id: 007', { id: '007' }],
  ] as const) {
    const app = guarded(t, { users: usersWith(written) })
    t.strictSame((await signIn(app, 'no:false')).json(), { username: 'no', ...fields }, written)
  }
  for (const word of ['no', 'Off', '0']) {
    const start = () => basicAuth({ users: usersWith(`admin: ${word}`) })
    await refuses(t, start, 'IRIS_BASIC_AUTH_USERS', /users\.yml:3/, `Write false, or '${word}'`)
  }
})

t.test('an option of iris that came out empty stops the start', async (t) => {
  for (const key of ['basicAuth', 'csrf', 'cors', 'sessions', 'files', 'hosts'])
    await refuses(t, () => appWith(t, iris, { [key]: [] }), 'IRIS_OPTION_INVALID', `'${key}'`)
  await refuses(t, () => appWith(t, iris, { basicAuth: undefined }), 'IRIS_OPTION_INVALID', "'basicAuth'")
  for (const users of [[], {}, new Map()])
    await refuses(t, () => appWith(t, iris, { basicAuth: { users } }), 'IRIS_BASIC_AUTH_USERS', 'no users')
})

t.test('composed and decomposed letters are one, and a hash is not its own password', async (t) => {
  const hash = hashSync('é', 4)
  for (const password of ['é', hash]) {
    const app = guarded(t, { users: { é: password } })
    t.same(await statuses(app, ['e\u0301:e\u0301', `é:${hash}`]), [200, 401])
  }
})

t.test('anything but right credentials gets the challenge, before the body is read', async (t) => {
  const app = await appWith(t, problems)
  app.post('/', { onRequest: basicAuth({ users: { a: 'é' }, realm: 'The "back" office' }) }, () => 'in')
  const latin1 = basic(Buffer.from('a:é', 'latin1'))
  for (const authorization of [
    '',
    'Basic',
    'Bearer x',
    basic('a'),
    `${basic('a:é')}!`,
    latin1,
    basic('a:é\0'),
  ]) {
    const headers = { authorization, 'content-type': 'application/json' }
    const response = await app.inject({ method: 'POST', url: '/', headers, body: '{' })
    t.strictSame(response.json(), { type: 'about:blank', title: 'Unauthorized', status: 401 })
    t.equal(response.headers['www-authenticate'], 'Basic realm="The \\"back\\" office", charset="UTF-8"')
  }
  const authorization = basic('a:é').replace('Basic', 'bAsIc ')
  t.equal((await app.inject({ method: 'POST', url: '/', headers: { authorization } })).body, 'in')
})

t.test('a plain password is checked at once, and a hash from its second time', async (t) => {
  const guard = basicAuth({ users: { a: 'b', c: hashSync('d', 4) }, maxTries: 3 })
  const isSynchronous = (text: string) =>
    new Promise((resolve) => {
      const request = { headers: { authorization: basic(text) }, ip: '::1' }
      let returned = false
      guard(request as never, { request, header() {} } as never, () => resolve(!returned))
      returned = true
    })
  t.equal(await isSynchronous('a:b'), true)
  t.equal(await isSynchronous('c:d'), false)
  t.equal(await isSynchronous('c:d'), true)
  t.equal(await isSynchronous('nobody:d'), false, 'an unknown name takes as long as a known one')
})

t.test('a function that fails or gives something unclear lets nobody in', async (t) => {
  const fail = (thrown: unknown) => () => {
    throw thrown
  }
  const unclear = [
    [],
    'yes',
    1,
    new Error('no'),
    () => false,
    new Set(),
    new Response(),
    status(401),
  ].flatMap((answer) => [() => answer, async () => answer])
  for (const users of [...unclear, fail(undefined), fail(new Error('down')), () => Promise.reject(null)]) {
    t.same(await statuses(guarded(t, { users: users as never, maxTries: 1 }), ['a:b', 'a:b']), [500, 500])
  }
})

t.test('bad users and options stop the start', async (t) => {
  const bad: [unknown, RegExp][] = [
    [{}, /no users/],
    [{ a: undefined }, /user 1 needs a 'password'/],
    [{ a: 'x', b: '' }, /user 2 needs a 'password'/],
    [{ a: 'null' }, /stands for no value/],
    [{ a: `${undefined}` }, /stands for no value/],
    [{ 'a:hunter2': 'x' }, /':' in its name/],
    [{ a: 'hunter2\n' }, /control character/],
    [['a:hunter2'], /must be \{ username, password \}/],
    [[{ name: 'a', password: 'hunter2' }], /needs a 'username'/],
    [Array(2).fill({ username: 'a', password: 'hunter2' }), /user 2 has the name of an earlier/],
    [{ a: hashSync('x', 4).slice(0, -1) }, /damaged hash/],
    [{ a: '$apr1$hunter2$abc' }, /not bcrypt/],
  ]
  for (const [users, message] of bad) {
    await refuses(t, () => basicAuth({ users } as never), 'IRIS_BASIC_AUTH_USERS', message, /^(?!.*hunter2)/)
  }
  const folder = t.testdir({ 'a.yml': '# staff\na: b\nc:\n', 'b.json': '{"a": 1234}', 'c.yml': '' })
  const start = (name: string) => () => appWith(t, basicAuthPlugin, { users: join(folder, name) })
  await refuses(t, start('a.yml'), 'IRIS_BASIC_AUTH_USERS', /a\.yml:3: user 2/)
  await refuses(t, start('b.json'), 'IRIS_BASIC_AUTH_USERS', /b\.json:1: .* text/)
  await refuses(t, start('c.yml'), 'IRIS_BASIC_AUTH_USERS', /c\.yml: there are no users/)
  await refuses(t, start('d.yml'), 'IRIS_FILE_UNREADABLE', /d\.yml/)
  await refuses(t, () => basicAuth({} as never), 'IRIS_OPTION_INVALID', /'users'/)
  await refuses(t, () => basicAuth({ users: { a: 'b' }, realm: 'a\r\nb' }), 'IRIS_OPTION_INVALID', /'realm'/)
  await refuses(
    t,
    () => basicAuth({ users: { a: 'b' }, tries: 1 } as never),
    'IRIS_OPTION_UNKNOWN',
    /maxTries/,
  )
})

t.test('text that was not meant as a password stops the start, and stays out of the message', async (t) => {
  const hash = hashSync('x', 4)
  const mistakes: [RegExp, string[]][] = [
    [/no value/, ['undefined', 'NULL', '~', '  ', 'None', '<no value>', '[object Promise]']],
    [
      /placeholder/,
      ['${ADMIN_PASSWORD}', '${pw:-x}', '$ADMIN_PW', '$PW', '$admin_pw', '$(cat pw)', '%ADMIN_PW%'],
    ],
    [
      /placeholder/,
      ['{{ pw }}', '{{.Values.pw}}', '${{ secrets.PW }}', '<%= pw %>', '#{pw}', '<your password>'],
    ],
    [/placeholder/, ['$env:PW', 'process.env.PW', '__ADMIN_PW__', 'salt-${ADMIN_PW}', ' ${PW} ']],
    [/placeholder/, ['$aPassword', '<_password>', '<ADMINpassword>', '{api_key}']],
    [/not bcrypt/, ['$apr1$s$h', '{SHA}aGFzaA==', '{ssha}aGFzaA==', '$5$s$h', '$6$s$h', '$argon2id$v=19$h']],
    [/not bcrypt/, ['pbkdf2_sha256$1$s$h', `{bcrypt}${hash}`, `$2x${hash.slice(3)}`, 'bob:$apr1$s$h']],
    [
      /damaged/,
      [hash.slice(0, 30), hash.slice(1), hash.slice(3), `${hash} `, ` ${hash}`, `"${hash}"`, btoa(hash)],
    ],
    [/damaged/, [hash.replaceAll('$', '$$$$'), hash.replaceAll('$', '\\$')]],
    [/htpasswd line/, [`ann:${hash}`, `bob:${hash}`, 'ann:{SHA}aGFzaA==', 'ann:rl0uE2W.3k/aQ']],
  ]
  for (const [message, passwords] of mistakes) {
    for (const password of passwords) {
      const start = () => basicAuth({ users: { ann: password } })
      const secret = RegExp(`^(?!.*: ${password.replace(/\W/g, '\\$&')}|.*${hash.slice(7, 20)})`)
      await refuses(t, start, 'IRIS_BASIC_AUTH_USERS', message, secret)
    }
  }
  for (const name of ['${ADMIN}', '$USER', 'undefined'])
    await refuses(t, () => basicAuth({ users: { [name]: 'x' } }), 'IRIS_BASIC_AUTH_USERS', /for a name/)
})

t.test('passwords that only hold such characters open, and any other opens by its hash', async (t) => {
  const passwords = [
    '$ecret1',
    'pa$$word',
    '100%sure%',
    '%x7Kq%',
    '$K7Q2M9X4',
    'a${b}c',
    '$ab$cd',
    '{x}',
    '{hello}',
    '$token',
    '%winter%',
    '<PW}',
    'ann:x',
  ]
  for (const password of passwords)
    t.same(await statuses(guarded(t, { users: { ann: password } }), [`ann:${password}`]), [200], password)
  t.same(await statuses(guarded(t, { users: { ann: hashSync('${PW}', 4) } }), ['ann:${PW}']), [200])

  const users = Array.from({ length: 20_000 }, (_, index) => {
    const bytes = createHash('sha256').update(String(index)).digest().subarray(0, 16)
    return { username: `u${index}`, password: String.fromCharCode(...bytes.map((byte) => 33 + (byte % 94))) }
  })
  t.doesNotThrow(() => basicAuth({ users }), 'random passwords of printable ASCII')
})

t.test("one user's fields are not taken for users", async (t) => {
  for (const keys of [
    ['username', 'password'],
    ['UserName', 'role'],
    ['who', 'PASSWORD'],
    ['user', 'pass'],
    ['Login', 'Secret', 'role'],
    ['name', 'pwd'],
    ['ADMIN_USER', 'ADMIN_PASSWORD'],
    ['authUser', 'authPass'],
  ]) {
    const map = new Map(keys.map((key) => [key, 'hunter2']))
    for (const users of [map, Object.fromEntries(map)])
      await refuses(t, () => basicAuth({ users }), 'IRIS_BASIC_AUTH_USERS', /field's name/, /^(?!.*hunter2)/)
  }
  const users = join(t.testdir({ 'a.yml': '# staff\nusername: admin\npassword: secret\n' }), 'a.yml')
  await refuses(t, () => basicAuth({ users }), 'IRIS_BASIC_AUTH_USERS', /a\.yml:2: a field's name/)
  t.same(await statuses(guarded(t, { users: { user: 'a', name: 'b', compass: 'c' } }), ['user:a']), [200])
  t.same(await statuses(guarded(t, { users: { secret: 'a', ci_pwd: 'b' } }), ['ci_pwd:b']), [200])
  const list = [{ username: 'username', password: 'a' }]
  t.same(await statuses(guarded(t, { users: list }), ['username:a']), [200])
})

t.test('an htpasswd file holds bcrypt hashes, and nothing else', async (t) => {
  const hash = hashSync('b', 4).slice(4)
  const text = `\uFEFF# staff\r\nann:$2y$${hash}\r\n\r\n  zoë:$2a$${hash}:Zoë \r\nuser:$2b$${hash}`
  const good = { '.htpasswd': text, htpasswd: text, 'users.htpasswd': Buffer.from(text, 'utf16le') }
  const bad: Record<string, [string, RegExp]> = {
    'md5.htpasswd': [`${text}\nbob:$apr1$hunter2$abc`, /md5\.htpasswd:6: .*not bcrypt/],
    'plain.htpasswd': ['bob:hunter2', /:1: .*not bcrypt/],
    'bare.htpasswd': ['\nhunter2', /:2: .*not name:hash/],
    'twice.htpasswd': [`${text}\nann:$2y$${hash}`, /:6: user 4 has the name of an earlier/],
    'empty.htpasswd': ['# nobody\n', /empty\.htpasswd: there are no users/],
    'lines.yml': ['bob:$2y$hunter2', /no users.*\.htpasswd file/],
  }
  const folder = t.testdir({
    ...good,
    ...Object.fromEntries(Object.entries(bad).map(([name, [lines]]) => [name, lines])),
  })
  const open = (name: string) => guarded(t, { users: join(folder, name) })
  for (const name of Object.keys(good)) {
    const tries = ['ann:b', 'zoë:b', 'user:b', 'ann:x', `ann:$2y$${hash}`]
    t.same(await statuses(open(name), tries), [200, 200, 200, 401, 401], name)
  }
  for (const [name, [, message]] of Object.entries(bad))
    await refuses(t, () => open(name), 'IRIS_BASIC_AUTH_USERS', message, /^(?!.*hunter2)/)
  await refuses(t, () => open('users.txt'), 'IRIS_FILE_FORMAT', /\.htpasswd/)
})

t.test('the plugin guards its scope only', async (t) => {
  const app = bare(t)
  app.get('/open', () => 'open')
  app.get('/own', { preHandler: [basicAuth({ users: { a: 'b' } })] }, () => 'own')
  await app.register(async (scope) => {
    scope.get('/early', () => 'early')
    await scope.register(basicAuthPlugin, { users: { a: 'b' } })
    await scope.register(async (inner) => inner.get('/', (request) => request.basicUser))
  })
  t.equal((await app.inject('/open')).statusCode, 200)
  for (const url of ['/own', '/early', '/'])
    t.equal((await app.inject({ method: 'HEAD', url })).statusCode, 401)
  t.strictSame((await signIn(app, 'a:b')).json(), { username: 'a' })
})

t.test('maxTries locks a client out until the time has passed', async (t) => {
  let now = Date.now()
  t.capture(Date, 'now', () => now)
  const app = guarded(t, { users: { a: 'b', c: 'd' }, maxTries: 2, lockout: 60_000 })
  for (let round = 0; round < 3; round++) t.equal((await app.inject('/')).statusCode, 401, 'not a try')
  t.same(await statuses(app, ['a:x', 'a:b', 'a:x', 'a:b']), [401, 200, 401, 200], 'signing in clears')
  t.same(await statuses(app, ['a:x', 'c:d', 'a:x', 'a:b']), [401, 200, 401, 429], "but not another's")
  t.same(await statuses(app, ['a:b'], '192.0.2.1'), [200], 'other clients go on')
  now += 59_000
  t.equal((await signIn(app, 'a:b')).headers['retry-after'], '1')
  now += 1000
  t.same(await statuses(app, ['a:x', 'a:b']), [401, 200])
})

t.test('clients are told apart by network or by clientKey, and only so many are kept', async (t) => {
  const app = guarded(t, { users: { a: 'b' }, maxTries: 1, maxClients: 2 })
  await signIn(app, 'a:x', '2001:db8::1')
  t.same(await statuses(app, ['a:b'], '2001:DB8:0:0:1:2:3:4'), [429])
  t.same(await statuses(app, ['a:b'], '2001:db8:0:1::1'), [200])
  t.same(await statuses(app, ['a:x'], '::ffff:192.0.2.1'), [401])
  t.same(await statuses(app, ['a:x'], '::ffff:192.0.2.2'), [401])
  t.same(await statuses(app, ['a:b'], '2001:db8::1'), [200], 'the oldest is forgotten')

  const shared = guarded(t, { users: { a: 'b' }, maxTries: 1, clientKey: () => 'all' })
  await signIn(shared, 'a:x', '192.0.2.1')
  t.same(await statuses(shared, ['a:b'], '192.0.2.2'), [429])
})

t.test('requests sent at once get no extra tries, and right ones all pass', async (t) => {
  for (const [text, expected, checks] of [
    ['a:x', [...Array(3).fill(401), ...Array(17).fill(429)], 3],
    ['a:b', Array(20).fill(200), 20],
  ] as const) {
    let [arrived, checked] = [0, 0]
    const users = async (_name: string, password: string) => {
      checked++
      await until(() => arrived === 20)
      return password === 'b'
    }
    const app = guarded(t, { users, maxTries: 3 }).addHook('onRequest', async () => void arrived++)
    const responses = await Promise.all(Array.from({ length: 20 }, () => signIn(app, text)))
    t.same(responses.map(({ statusCode }) => statusCode).sort(), expected)
    t.equal(checked, checks)
  }
})

t.test('bcrypt runs one at a time, and once for right requests that come together', async (t) => {
  const bcrypt = createRequire(import.meta.url)('bcryptjs')
  const { hash } = bcrypt
  const runs = { all: 0, now: 0, most: 0 }
  t.teardown(() => void (bcrypt.hash = hash))
  bcrypt.hash = (...args) => {
    runs.all++
    runs.most = Math.max(runs.most, ++runs.now)
    return hash(...args).finally(() => runs.now--)
  }
  const guard = basicAuth({ users: { a: hashSync('b', 4) } })
  const passes = (text: string) =>
    new Promise((resolve) => {
      const request = { headers: { authorization: basic(text) } }
      guard(request as never, { request, header() {} } as never, (error) => resolve(!error))
    })
  const tries = ['a:b', 'a:x', 'a:b', 'nobody:b', 'a:b']
  t.same(await Promise.all(tries.map(passes)), [true, false, true, false, true])
  t.same(runs, { all: 3, now: 0, most: 1 })
})

t.test('a hash opens whatever the spare bits of its salt, by the first 72 bytes', async (t) => {
  const long = 'p'.repeat(72)
  const hash = hashSync(long, `$2b$04$${'a'.repeat(21)}e`).replace('aaae', 'aaaf')
  const app = guarded(t, { users: { a: hash } })
  t.same(await statuses(app, [`a:${long.slice(1)}`, `a:${long}`, `a:${long}more`]), [401, 200, 200])
})

t.test('maxClients takes no memory before there are clients', async (t) => {
  const before = process.memoryUsage().arrayBuffers
  const app = guarded(t, { users: { a: 'b' }, maxTries: 1, maxClients: 10_000_000 })
  t.ok(process.memoryUsage().arrayBuffers - before < 10_000_000)
  t.same(await statuses(app, ['a:x', 'a:b']), [401, 429])
})
