import { existsSync } from 'node:fs'
import { mkdir, readFile, writeFile } from 'node:fs/promises'
import { dirname } from 'node:path'
import { kDescribe } from '../../lib/contracts/services.js'
import type { AppDescription } from '../../lib/description/app.js'
import { fail, withApp } from '../inspect.js'
import { clientOf, HEADER } from './index.js'

/** Writes the client to `out`, or with `isCheck` only compares them. With no `out`, it is returned. */
export async function writeClient(file: string, out: string | undefined, isCheck: boolean): Promise<string> {
  const description = await withApp(file, (app) => {
    const describe = Reflect.get(app, kDescribe) as (() => Promise<AppDescription>) | undefined
    return describe?.() ?? fail("The app lacks the 'routing' plugin. Register it, or iris.")
  })
  const { source, undeclared } = clientOf(description)
  if (undeclared.length > 0 && !isCheck) {
    const list = undeclared.map((name) => `  ${name}`).join('\n')
    console.error(`These have no @Returns, @Events or response schema, so their data is unknown:\n${list}`)
  }
  if (out === undefined) return source

  // Git may have changed the line ends.
  const present = existsSync(out) ? (await readFile(out, 'utf8')).replaceAll('\r\n', '\n') : ''
  if (present === source) return ''
  if (isCheck) fail(`'${out}' is ${present === '' ? 'missing' : 'stale'}. Run the command without --check.`)
  if (present.trim() !== '' && !present.includes(HEADER))
    fail(`'${out}' is not a generated client. Delete it, or choose another file.`)
  await mkdir(dirname(out), { recursive: true })
  await writeFile(out, source)
  return ''
}
