import { load } from 'js-yaml'
import { readdir, readFile, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import t from 'tap'
import '../support/package.js'
import { ROOT, run, tempFolder } from '../support/run.js'

const { version, bin } = JSON.parse(await readFile(join(ROOT, 'package.json'), 'utf8'))
const cli = (...args) =>
  run('env', ['-u', 'NODE_OPTIONS', 'node', join(ROOT, bin['fastify-iris']), ...args], {
    cwd: join(ROOT, 'test/cli/fixtures'),
  })

t.test('help, version and wrong command lines', async (t) => {
  t.match(await cli('--help'), { code: 0, stdout: /^Usage/ })
  t.strictSame(await cli('-v'), { code: 0, stdout: `${version}\n`, stderr: '' })
  for (const args of [
    [],
    ['constructor'],
    ['new'],
    ['routes', 'a', 'b'],
    ['routes', 'app.js', '--out', 'x'],
    ['client', 'app.js', '--check'],
    ['--nope'],
  ]) {
    t.match(await cli(...args), { code: 2, stdout: /^$/, stderr: 'Usage' }, args.join(' '))
  }
})

t.test('routes', async (t) => {
  t.strictSame(await cli('routes', 'app.js'), {
    code: 0,
    stderr: '',
    stdout: [
      'METHOD  PATH              NAME   CONTROLLER       GUARDS',
      'GET     /movies/{id:int}  -      Movies.GetBy     -',
      'DELETE  /movies/{id:int}  -      Movies.DeleteBy  basicAuth',
      'GET     /admin            admin  -                staffOnly\n',
    ].join('\n'),
  })
  t.match(JSON.parse((await cli('routes', 'app.js', '--json')).stdout), {
    length: 3,
    1: { guards: ['basicAuth'] },
  })
})

t.test('both commands work on an app with isolate', async (t) => {
  t.match(await cli('routes', 'isolated.js'), { code: 0, stdout: /^GET +\/movies +Movies\.Get +-\n$/m })
  t.strictSame(Object.keys(JSON.parse((await cli('openapi', 'isolated.js')).stdout).paths), ['/movies'])
})

t.test('openapi', async (t) => {
  const document = JSON.parse((await cli('openapi', 'app.js')).stdout)
  t.match(document, { openapi: /^3\.1/, paths: { '/movies/{id}': { get: {}, delete: {} } } })
  const file = join(await tempFolder(t), 'api.yaml')
  t.match(await cli('openapi', 'app.js', '--out', file), { code: 0, stdout: /^$/ })
  t.strictSame(load(await readFile(file, 'utf8')), document)
})

t.test('client writes a file, checks it, and overwrites only a client', async (t) => {
  const file = join(await tempFolder(t), 'src/api.ts')
  const client = (module, ...more) => cli('client', module, '--out', file, ...more)
  t.match(await client('app.js', '--check'), { code: 1, stderr: 'is missing' })
  t.match(await client('app.js'), {
    code: 0,
    stdout: /^$/,
    stderr: /unknown:\n(?: .*\n)* {2}Movies\.GetBy\n/,
  })
  const source = await readFile(file, 'utf8')
  t.match(source, "'/movies/{id}'")
  t.strictSame(await client('app.js', '--check'), { code: 0, stdout: '', stderr: '' })
  t.match(await client('isolated.js', '--check'), { code: 1, stderr: 'is stale' })
  t.equal(await readFile(file, 'utf8'), source)
  t.match((await cli('client', 'isolated.js')).stdout, "'/movies'")
  await writeFile(file, 'mine')
  t.match(await client('app.js'), { code: 1, stderr: 'is not a generated client' })
})

t.test("no command starts a service, or prints the app's output as its own", async (t) => {
  for (const args of [['routes', '--json'], ['openapi'], ['client']]) {
    const { code, stdout, stderr } = await cli(args[0], 'services.js', ...args.slice(1))
    t.strictSame([code, stderr], [0, 'console\ndescriptor\n'], args[0])
    t.match(stdout, /^(?:[[{]\n|\/\/ Generated)[^]*\/notes/)
  }
})

t.test('a module that cannot serve', async (t) => {
  const table = [
    [['routes', 'none.js'], "no file 'none.js'"],
    [['routes', 'bare.cjs'], "lacks the 'routing' plugin"],
    [['openapi', 'bare.cjs'], "lacks the 'openapi' plugin"],
    [['client', 'bare.cjs'], "lacks the 'routing' plugin"],
    [['routes', 'broken.js'], "IRIS_OPTION_UNKNOWN: iris: unknown option 'controller'"],
    [['routes', join(ROOT, 'examples/build/movies/config.js')], 'must be a Fastify app'],
    [['routes', join(ROOT, 'examples/movies/services/movie-service.ts')], 'Compile it'],
  ]
  for (const [args, stderr] of table) t.match(await cli(...args), { code: 1, stderr })
})

t.test('each new project gets its own API key, which stays out of git and of images', async (t) => {
  const folders = [await tempFolder(t), await tempFolder(t)]
  for (const folder of folders) await cli('new', folder)
  const [first, second] = await Promise.all(folders.map((folder) => readFile(join(folder, '.env'), 'utf8')))
  t.match(first, /^API_KEY=[\w-]{36}\n$/)
  t.not(first, second)
  for (const file of ['.gitignore', '.dockerignore'])
    t.match(await readFile(join(folders[0], file), 'utf8'), /^\.env$/m)
})

t.test('new writes a project, and never overwrites', async (t) => {
  const folder = join(await tempFolder(t), 'My "App"')
  t.equal((await cli('new', folder)).code, 0)
  t.strictSame((await readdir(folder)).sort(), [
    '.dockerignore',
    '.env',
    '.gitignore',
    'AGENTS.md',
    'Dockerfile',
    'README.md',
    'package.json',
    'src',
    'test',
    'tsconfig.json',
  ])
  t.match(JSON.parse(await readFile(join(folder, 'package.json'), 'utf8')), {
    name: 'my-app',
    dependencies: { 'fastify-iris': `^${version}` },
  })

  await writeFile(join(folder, 'README.md'), 'mine')
  t.match(await cli('new', folder), { code: 1, stderr: 'is not empty' })
  t.equal((await cli('new', join(folder, 'README.md'))).code, 1)
  t.equal(await readFile(join(folder, 'README.md'), 'utf8'), 'mine')
})

t.test('AGENTS.md names only pages, files and commands that a new project has', async (t) => {
  const folder = await tempFolder(t)
  await cli('new', folder)
  const text = await readFile(join(folder, 'AGENTS.md'), 'utf8')
  const { scripts } = JSON.parse(await readFile(join(folder, 'package.json'), 'utf8'))
  for (const [, name] of text.matchAll(/npm run (\w+)/g)) t.ok(scripts[name], name)
  for (const page of text.match(/(?:reference|guides)\/[\w-]+\.md/g))
    await t.resolves(readFile(join(ROOT, 'docs', page)), page)
  for (const file of text.match(/(?:src|test)\/[\w.-]+\.ts/g))
    await t.resolves(readFile(join(folder, file)), file)
})
