// The package as users get it. It needs the npm registry and git.
import { cp, mkdir, readFile, writeFile } from 'node:fs/promises'
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { existsSync } from 'node:fs'
import { basename, join } from 'node:path'
import { publint } from 'publint'
import t from 'tap'
import { assertCompiles, invoices } from '../cli/client/invoices.js'
import { served } from '../cli/client/support.js'
import { until } from '../support/app.js'
import { runDockerfile } from '../support/dockerfile.js'
import { PLUGINS, read, samplesOf } from '../support/docs.js'
import * as programs from '../support/run.js'

const { plainEnv, ROOT, tempFolder } = programs

// tap puts its loaders into each process that a test starts, and users have none.
const unhooked = (file, args) => ['env', ['-u', 'NODE_OPTIONS', file, ...args]] as const
const run = (file, args, options?) => programs.run(...unhooked(file, args), options)
const output = (file, args, options?) => programs.output(...unhooked(file, args), options)

const manifest = JSON.parse(read('package.json'))
const work = await tempFolder(t)
const npm = (cwd, ...args) => output('npm', [...args, '--no-audit', '--no-fund', '--loglevel=error'], { cwd })
const ours = (name) => `${name}@${manifest.devDependencies[name]}`
const bin = (name) => join(ROOT, 'node_modules/.bin', name)

async function project(name, ...packages) {
  const folder = join(work, name)
  await mkdir(folder)
  await writeFile(join(folder, 'package.json'), '{ "private": true, "type": "module" }')
  await npm(folder, 'install', ...packages)
  return folder
}

// A repository of the files as they are now, so that uncommitted changes are checked too.
const clone = join(work, 'clone')
for (const file of (await output('git', ['ls-files', '-coz', '--exclude-standard'])).split('\0')) {
  if (file !== '' && existsSync(join(ROOT, file))) await cp(join(ROOT, file), join(clone, file))
}
for (const args of [
  ['init'],
  ['add', '.'],
  ['-c', 'user.name=test', '-c', 'user.email=test@example.com', 'commit', '-m', 'All'],
]) {
  await output('git', args, { cwd: clone })
}

const COMPILERS = ['5.9', '6', '7']
const tools = await project('tools', ...COMPILERS.map((version) => `ts${version}@npm:typescript@${version}`))
/** `.ci/run` names every version of Node that it has installed. */
const NODES = process.env.NODE_BINARIES?.split(' ') ?? ['node']
const tsc = (version) => join(tools, `node_modules/ts${version}/bin/tsc`)
const tarball = join(work, `fastify-iris-${manifest.version}.tgz`)

/** Starts a server, and gives its origin. */
async function serve(t, cwd, command, args, env = {}) {
  const child = spawn(...unhooked(command, args), {
    cwd,
    env: plainEnv({ PORT: '0', ...env }),
    stdio: ['ignore', 'pipe', 'inherit'],
    detached: true,
  })
  const closed = once(child, 'close')
  t.teardown(() => (child.exitCode === null && process.kill(-child.pid), closed))
  let printed = ''
  child.stdout.on('data', (chunk) => (printed += chunk))
  const origins = () => printed.match(/http:\/\/127\S+/g) ?? []
  await until(() => origins().length > 0 || child.exitCode !== null)
  return origins
}

t.test('npm start runs the example from a fresh clone', async (t) => {
  const [origin] = (await serve(t, clone, 'npm', ['start']))()
  t.equal((await fetch(`${origin}/movies/1`)).status, 200)
})

t.test('the tarball holds only what users need, and passes publint and attw', async (t) => {
  await npm(clone, 'pack', '--pack-destination', work)
  const files = (await output('tar', ['-tzf', tarball])).trim().split('\n')
  const wanted =
    /^package\/(?:package\.json|README\.md|CHANGELOG\.md|LICENSE|docs\/[\w/-]+\.md|cli\/template\/.*|cli\/client\/runtime\.ts|dist\/.*\.d\.ts|dist\/bundle\/.*\.c?js)$/
  t.strictSame(
    files.filter((file) => !wanted.test(file)),
    [],
  )
  const { scripts } = JSON.parse(await output('tar', ['-xOzf', tarball, 'package/package.json']))
  const warnedOf = ['preinstall', 'install', 'postinstall', 'prepare'].filter((name) => name in scripts)
  t.strictSame(warnedOf, [], 'npm finds no install script to warn of')
  // The condition `unbundled` is for this repository's tests, and its files are not published.
  const { messages } = await publint({
    strict: true,
    level: 'warning',
    pack: { tarball: new Uint8Array(await readFile(tarball)).buffer },
  })
  t.strictSame(
    messages.filter(({ path }) => path.at(-1) !== 'unbundled'),
    [],
  )
  // attw knows no Node whose require() loads ESM. The CommonJS runs below do.
  const entrypoints = ['.', ...PLUGINS.map((name) => `./${name}`)]
  t.match(await run(bin('attw'), [tarball, '--profile', 'esm-only', '--entrypoints', ...entrypoints]), {
    code: 0,
  })
})

const COMMONJS = `
const { default: iris, Body, Controller } = require('fastify-iris')
const { Type } = require('@sinclair/typebox')
class Movies { PutBy(id, movie) { return { id, ...movie } } }
const args = { PutBy: [Body(Type.Object({ mail: Type.String({ format: 'email' }) }))] }
const app = require('fastify')().register(iris, { controllers: [Controller('/', { by: '{id:int}', args })(Movies)] })
for (const name of ${JSON.stringify(PLUGINS)}) require('fastify-iris/' + name).default.call
Promise.all(['a@example.com', 'a'].map((mail) => app.inject({ method: 'PUT', url: '/7', body: { mail } })))
  .then(([good, bad]) => console.log(good.body, bad.statusCode))
`

const SCHEMA_LIBRARIES = ['typebox', 'zod', 'valibot', '@valibot/to-json-schema', 'arktype']

for (const [way, source] of [
  ['the tarball', tarball],
  ['a git URL', `git+file://${clone}`],
]) {
  t.test(`installed from ${way}, with no optional peer`, async (t) => {
    const cwd = await project(
      way.replaceAll(' ', '-'),
      source,
      ...['fastify', '@sinclair/typebox', '@types/node'].map(ours),
    )
    t.strictSame(
      Object.keys(manifest.peerDependenciesMeta).filter((name) =>
        existsSync(join(cwd, 'node_modules', name)),
      ),
      [],
    )
    // Only the fixtures get the other schema libraries, so the package's own types are checked without them.
    await project(join(basename(cwd), 'types'), ...SCHEMA_LIBRARIES.map(ours))
    await cp(join(ROOT, 'test/types/fixtures'), join(cwd, 'types'), { recursive: true })
    // Tools need an optional peer.
    const main = samplesOf('README.md')[0].code.replace(/@Tool.*|, mcp: true/g, '')
    await writeFile(join(cwd, 'main.ts'), main.replace(':8080', ':0'))
    await writeFile(join(cwd, 'all.ts'), PLUGINS.map((name) => `import 'fastify-iris/${name}'\n`).join(''))
    await writeFile(
      join(cwd, 'common.cts'),
      "import iris, { Controller } from 'fastify-iris'\nexport const both = [iris, Controller]\n",
    )
    await writeFile(join(cwd, 'common-run.cjs'), COMMONJS)
    const { compilerOptions } = JSON.parse(samplesOf('docs/reference/toolchains.md', 'json')[0].code)
    const config = {
      compilerOptions: { ...compilerOptions, skipLibCheck: false },
      files: ['main.ts', 'all.ts', 'common.cts'],
    }
    await writeFile(join(cwd, 'tsconfig.json'), JSON.stringify(config))

    for (const version of COMPILERS) {
      for (const each of [
        'types/tsconfig.json',
        'types/tsconfig.legacy.json',
        'types/tsconfig.exported.json',
        '.',
      ]) {
        t.match(
          await run('node', [tsc(version), '-p', each], { cwd }),
          { code: 0, stdout: /^$/ },
          `TypeScript ${version}: ${each}`,
        )
      }
      for (const node of NODES) {
        const [origin] = (await serve(t, cwd, node, ['main.js']))()
        const saved = await fetch(`${origin}/movies/1`, {
          method: 'PUT',
          body: new URLSearchParams({ name: 'M', year: '1931' }),
        })
        t.strictSame(await saved.json(), { name: 'M', year: 1931 })
      }
    }
    for (const node of NODES) {
      t.strictSame(await run(node, ['common-run.cjs'], { cwd }), {
        code: 0,
        stdout: '{"id":7,"mail":"a@example.com"} 400\n',
        stderr: '',
      })
    }
  })
}

const OLD_PEERS = `
import Fastify from 'fastify'
import iris from 'fastify-iris'
import protobuf from 'protobufjs'
const views = (engine) => ({ views: { engine, root: { page: '<%= text %>' } } })
const page = (app) => app.get('/', (_request, reply) => reply.view('page', { text: '<b>' }))
const body = new protobuf.Type('Note').add(new protobuf.Field('text', 1, 'string'))
const uses = {
  unused: [{ realtime: true }, (app) => app.get('/', () => 'started')],
  ejs: [views('ejs'), page],
  marked: [{ files: { root: 'site', markdown: true } }, () => {}, '/note.md'],
  protobufjs: [{}, (app) => app.post('/', { config: { protobuf: { body } } }, () => '')],
  handlebars: [views('handlebars'), page],
  liquidjs: [views('liquid'), page],
  nunjucks: [views('nunjucks'), page],
  pug: [views('pug'), page],
  websocket: [{ realtime: true }, (app) => app.socket('/', () => {})],
}
const outcomes = {}
for (const [name, [options, addRoutes, url = '/']] of Object.entries(uses)) {
  const app = Fastify()
  try {
    await app.register(iris, options)
    addRoutes(app)
    outcomes[name] = (await app.inject(url)).body
  } catch (error) {
    outcomes[name] = error.code + ' ' + error.message
  }
}
console.log(JSON.stringify(outcomes))
`

t.test('an older major of an optional peer installs, and works or names the version needed', async (t) => {
  const working = ['ejs@3', 'marked@15']
  const refused = [
    'protobufjs@7',
    'handlebars@3',
    'liquidjs@9',
    'nunjucks@2',
    'pug@2',
    '@fastify/websocket@10',
  ]
  const cwd = await project('old-peers', ...working, ...refused, 'acme-client@4', 'effect@3')
  await npm(cwd, 'install', tarball, ...['fastify', '@sinclair/typebox'].map(ours))
  await mkdir(join(cwd, 'site'))
  await writeFile(join(cwd, 'site/note.md'), '*1 < 2*')
  await writeFile(join(cwd, 'main.js'), OLD_PEERS)
  t.match(JSON.parse(await output('node', ['main.js'], { cwd })), {
    unused: /^started$/,
    ejs: /^&lt;b&gt;$/,
    marked: '<em>1 &lt; 2</em>',
    protobufjs: /^IRIS_PEER_MISSING .*version 8 /,
    handlebars: /^IRIS_PEER_MISSING .*version 4\.7 or later of 'handlebars', and 3\./,
    liquidjs: /^IRIS_PEER_MISSING .*version 10\.31 /,
    nunjucks: /^IRIS_PEER_MISSING .*version 3\.2 /,
    pug: /^IRIS_PEER_MISSING .*version 3 /,
    websocket: /^IRIS_PEER_MISSING .*version 11\.3 /,
  })
})

const starter = join(work, 'starter')

t.test('a new project passes its test, and its watcher restarts it', async (t) => {
  await output('npx', ['--no', 'fastify-iris', 'new', '../starter'], { cwd: join(work, 'the-tarball') })
  const cwd = starter
  await cp(tarball, join(cwd, basename(tarball)))
  await npm(cwd, 'install', `./${basename(tarball)}`)
  t.match(await npm(cwd, 'test'), /pass 1/)
  t.match(await npm(cwd, 'run', 'routes'), 'NoteController.GetBy')

  const origins = await serve(t, cwd, 'npm', ['run', 'dev'])
  t.equal((await fetch(`${origins()[0]}/docs`)).status, 200)
  const file = join(cwd, 'src/note-controller.ts')
  const source = await readFile(file, 'utf8')
  t.teardown(() => writeFile(file, source))
  await writeFile(file, source.replace("'/notes'", "'/memos'"))
  await until(() => origins().length > 1)
  t.strictSame(await (await fetch(`${origins().at(-1)}/memos`)).json(), [])
})

t.test(
  "the steps of the starter's Dockerfile give a server that needs no development dependency",
  async (t) => {
    const { folder, env, command } = await runDockerfile(starter, await tempFolder(t), (line, cwd) =>
      output('sh', ['-c', line], { cwd }),
    )
    t.strictSame(
      ['.env', 'src', 'node_modules/typescript'].filter((file) => existsSync(join(folder, file))),
      [],
    )
    t.equal(env.HOST, '0.0.0.0')
    for (const [API_KEY, status] of [
      ['secret', 201],
      ['', 401],
    ] as const) {
      const local = { ...env, HOST: '127.0.0.1', PORT: '0', API_KEY }
      const [origin] = (await serve(t, folder, command[0], command.slice(1), local))()
      const body = new URLSearchParams({ text: 'Hello' })
      t.match(await fetch(`${origin}/notes`, { method: 'POST', headers: { 'x-api-key': API_KEY }, body }), {
        status,
      })
    }
  },
)

t.test("the manual's typed client works in the starter", async (t) => {
  const [origin] = (await serve(t, starter, 'npm', ['start']))()
  const local = ({ code }) => code.replaceAll('http://127.0.0.1:8080', origin)
  const shell = (script) => output('sh', ['-ec', script], { cwd: starter })
  const scripts = samplesOf('docs/guides/typed-client.md', 'sh').map(local)
  const call = scripts.find((script) => script.includes('call.js'))
  const client = local(samplesOf('docs/guides/typed-client.md', 'typescript')[0])

  await shell('npm run client')
  await writeFile(join(starter, 'src/call.ts'), client)
  t.match(await shell(call), /^Buy milk$/m)

  await writeFile(join(starter, 'src/call.ts'), client.replace('{ text:', '{ title:'))
  t.match(await run('npm', ['run', 'build'], { cwd: starter }), { code: 2, stdout: "'title' does not exist" })
})

t.test('a client compiles under each version of TypeScript', async (t) => {
  const { source } = await served(t, invoices)
  for (const version of COMPILERS) await t.test(version, (t) => assertCompiles(t, tsc(version), source))
})
