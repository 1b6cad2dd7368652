import { createRequire } from 'node:module'
import { dirname } from 'node:path'

interface OwnPackage {
  folder: string
  version: string
  devDependencies: Record<string, string>
}

export function ownPackage(): OwnPackage {
  const require = createRequire(import.meta.url)
  const file = require.resolve('fastify-iris/package.json')
  return { ...(require(file) as OwnPackage), folder: dirname(file) }
}
