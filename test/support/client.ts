import { transformSync } from 'esbuild'

/** A generated client as JavaScript. */
export const compileClient = (source: string) => transformSync(source, { loader: 'ts' }).code

export function importClient(source: string) {
  return import(`data:text/javascript,${encodeURIComponent(compileClient(source))}`)
}
