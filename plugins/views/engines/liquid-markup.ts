// Liquid escapes all that it prints, also what it has escaped or rendered itself. This makes it escape once.
import type * as Liquidjs from 'liquidjs'

/** Lets the output of `escape` and `capture` be printed as it is. Returns the class of captured text. */
export function escapeOnce(
  { CaptureTag, Drop }: typeof Liquidjs,
  liquid: Liquidjs.Liquid,
): new (text: string) => object {
  class Markup extends Drop {
    readonly size: number
    readonly length: number
    constructor(readonly text: string) {
      super()
      this.size = this.length = text.length
    }
    override valueOf = (): string => this.text
    override toString = this.valueOf
    toJSON = this.valueOf
  }
  const escape = liquid.options.outputEscape
  if (escape === undefined) return Markup

  liquid.options.outputEscape = function (value: unknown) {
    return value instanceof Markup ? value.text : escape.call(this, value)
  }
  for (const name of ['escape', 'escape_once', 'xml_escape'])
    liquid.registerFilter(name, { handler: liquid.filters[name] as never, raw: true })
  liquid.registerTag(
    'capture',
    class extends CaptureTag {
      override *render(context: Liquidjs.Context): Generator<unknown, void, string> {
        yield* super.render(context)
        const scope = context.bottom() as Record<string, unknown>
        const text = scope[this.variable] as string
        if (/[&<>"']/.test(text)) scope[this.variable] = new Markup(text)
      }
    },
  )
  return Markup
}

/** The source with `| raw` after each `block.super`, which is the layout's own markup. */
export function withRawSuper(
  { Tokenizer, TypeGuards }: typeof Liquidjs,
  liquid: Liquidjs.Liquid,
  source: string,
): string {
  if (!source.includes('block.super')) return source
  const textOf = (token: Liquidjs.TopLevelToken): string =>
    TypeGuards.isOutputToken(token) && token.content === 'block.super'
      ? token.getText().replace('block.super', '$& | raw')
      : token.getText()
  return new Tokenizer(source).readTopLevelTokens(liquid.options).map(textOf).join('')
}
