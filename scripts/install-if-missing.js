// Runs `npm ci` in a folder (default: the current one) when any of its dependencies is not installed.
import { execSync } from 'node:child_process'
import { existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'

const folder = process.argv[2] ?? '.'
const { dependencies, devDependencies } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'))
const names = Object.keys({ ...dependencies, ...devDependencies })

if (names.some((name) => !existsSync(join(folder, 'node_modules', name, 'package.json')))) {
  console.log('Installing dependencies...')
  execSync('npm ci --include=dev --ignore-scripts --loglevel=error', { cwd: folder, stdio: 'inherit' })
}
