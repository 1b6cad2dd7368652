import type * as Liquidjs from 'liquidjs'
import type { Callable, ViewEngine } from '../engine.js'
import { withLocator, type TemplateFault } from '../render-errors.js'
import { escapeOnce, withRawSuper } from './liquid-markup.js'

/** How many characters and items a page's filters and ranges may make. A range such as `(1..count)` has no other limit. */
const MEMORY_LIMIT = 10_000_000

export const liquidEngine = (library: typeof Liquidjs): ViewEngine => ({
  extension: '.liquid',
  setUp({ sources, resolve, funcs, delimiters, engineOptions }) {
    const { Drop, Liquid, LiquidError, toValue } = library
    const fs: Liquidjs.FS = {
      sep: '/',
      // Liquid passes this result only to `resolve`, which needs the including file and not its folder.
      dirname: (file) => file,
      resolve: (from, name) => resolve(String(name), sources.has(from) ? from : undefined),
      existsSync: () => true,
      exists: () => Promise.resolve(true),
      readFileSync: (file) => withRawSuper(library, liquid, sources.get(file)!),
      readFile: (file) => Promise.resolve(fs.readFileSync(file)),
    }
    const liquid: Liquidjs.Liquid = new Liquid({
      outputEscape: 'escape',
      strictFilters: true,
      memoryLimit: MEMORY_LIMIT,
      ...engineOptions,
      ...(delimiters && { outputDelimiterLeft: delimiters[0], outputDelimiterRight: delimiters[1] }),
      fs,
      templates: undefined,
      // The cache has an entry for each spelling of a name, and for each file that uses a relative name.
      cache: 1024 + sources.size * 16,
    })
    const Markup = escapeOnce(library, liquid)
    // Liquid's `nil` and captured text are objects, which a function does not expect.
    const plain = (value: unknown): unknown =>
      value instanceof Markup || (value instanceof Drop && toValue(value) === null) ? toValue(value) : value
    for (const [name, func] of Object.entries(funcs as Record<string, Callable>)) {
      liquid.registerFilter(name, function (...given: unknown[]) {
        const [input, ...args] = given.map(plain)
        // A named argument arrives as a pair, and only its token tells it from a list.
        const isNamed = (_value: unknown, index: number): boolean => Array.isArray(this.token.args[index])
        const named = (args.filter(isNamed) as [string, unknown][]).map(
          ([key, value]) => [key, plain(value)] as const,
        )
        const listed = args.filter((value, index) => !isNamed(value, index))
        return named.length === 0 ? func(input, ...listed) : func(input, ...listed, Object.fromEntries(named))
      })
    }
    return (_source, file) => {
      try {
        const template = liquid.parseFileSync(file)
        // `increment` writes to the data, which the layout gets too.
        return withLocator(
          (data) => liquid.renderSync(template, { ...data }) as string,
          (thrown) => (LiquidError.is(thrown) ? locate(thrown, sources) : { cause: thrown }),
        )
      } catch (error) {
        throw LiquidError.is(error) ? Object.assign(error, { line: error.token.getPosition()[0] }) : error
      }
    }
  },
})

function locate(thrown: Liquidjs.LiquidError, sources: ReadonlyMap<string, string>): TemplateFault {
  const { token } = thrown
  // The token of a variable has the template's text, but not its name.
  const file = token.file ?? [...sources].find(([, source]) => source === token.input)?.[0]
  return {
    cause: thrown.originalError ?? thrown,
    file,
    line: file === undefined ? undefined : token.getPosition()[0],
  }
}
