import { randomUUID } from 'node:crypto'
import { cp, mkdir, readdir, writeFile } from 'node:fs/promises'
import { createRequire } from 'node:module'
import { basename, dirname, join, resolve } from 'node:path'
import { IrisError } from '../lib/core/errors.js'

export async function createProject(target: string): Promise<string> {
  const folder = resolve(target)
  await mkdir(folder, { recursive: true })
  if ((await readdir(folder)).some((entry) => entry !== '.git')) {
    throw new IrisError('IRIS_CLI', `'${target}' is not empty. Choose a new or empty folder.`)
  }
  await cp(join(ownPackage().folder, 'cli/template'), folder, { recursive: true, force: false })
  // npm leaves a file of this name out of a package, so the template cannot hold it.
  await writeFile(join(folder, '.gitignore'), 'node_modules\ndist\n.env\n', { flag: 'wx' })
  await writeFile(join(folder, '.env'), `API_KEY=${randomUUID()}\n`, { flag: 'wx', mode: 0o600 })
  await writeFile(join(folder, 'package.json'), `${JSON.stringify(manifest(folder), null, 2)}\n`, {
    flag: 'wx',
  })
  return `Created ${target}. In that folder:\n\n  npm install\n  npm test\n  npm run dev\n`
}

function manifest(folder: string): object {
  const { version, devDependencies: ours } = ownPackage()
  const asOurs = (...names: string[]): object => Object.fromEntries(names.map((name) => [name, ours[name]]))
  return {
    name:
      basename(folder)
        .toLowerCase()
        .match(/[a-z\d]+/g)
        ?.join('-') ?? 'app',
    private: true,
    type: 'module',
    scripts: {
      build: 'tsc',
      start: 'tsc && node dist/src/main.js',
      dev: 'tsx watch src/main.ts',
      test: 'tsc && node dist/test/run.js',
      routes: 'tsc && fastify-iris routes dist/src/app.js',
      // A call of a new route does not compile until the client has it.
      client: 'tsc --noCheck && fastify-iris client dist/src/app.js --out client/api.ts',
    },
    dependencies: { ...asOurs('@sinclair/typebox', 'fastify'), 'fastify-iris': `^${version}` },
    devDependencies: asOurs('@types/node', 'tsx', 'typescript'),
  }
}

interface OwnPackage {
  folder: string
  version: string
  devDependencies: Record<string, string>
}

/** The manifest of fastify-iris itself, and the folder that it is installed in. */
export function ownPackage(): OwnPackage {
  const require = createRequire(import.meta.url)
  const file = require.resolve('fastify-iris/package.json')
  return { ...(require(file) as OwnPackage), folder: dirname(file) }
}
