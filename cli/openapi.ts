import { writeFile } from 'node:fs/promises'
import { need, withApp } from './load-app.js'

/** JSON, or YAML for a file named so. */
export async function writeOpenApi(file: string, out: string | undefined): Promise<string> {
  const text = await withApp(file, (app) => {
    need(app, 'swagger', 'openapi')
    return /\.ya?ml$/i.test(out ?? '')
      ? app.swagger({ yaml: true })
      : `${JSON.stringify(app.swagger(), null, 2)}\n`
  })
  if (out === undefined) return text
  await writeFile(out, text)
  return ''
}
