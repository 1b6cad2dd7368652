import { ScopeValue } from '../plugin/state.js'
import type { Format } from './codec.js'
import { jsonFormat } from './json-format.js'
import { bytesFormat, textFormat } from './plain-formats.js'

const BUILT_IN = [jsonFormat, textFormat, bytesFormat]

/** The formats of one registration of `binding`. */
export class FormatRegistry {
  readonly all: readonly Format[] = BUILT_IN
  readonly #byType = new Map(this.all.flatMap((each) => each.mediaTypes.map((type) => [type, each] as const)))

  forMediaType(type: string): Format | undefined {
    return this.#byType.get(type) ?? this.all.find(({ suffix }) => suffix && type.endsWith(suffix))
  }

  /** Matches each `Content-Type` that can be read. */
  pattern(): RegExp {
    const escaped = (text: string): string => text.replace(/[$*+.^|]/g, '\\$&')
    const choices = this.all.flatMap(({ mediaTypes, suffix }) => [
      ...mediaTypes.map(escaped),
      ...(suffix === undefined ? [] : [`[^;]+${escaped(suffix)}`]),
    ])
    return new RegExp(`^(?:${choices.join('|')})(?:;|$)`)
  }
}

/** Set by `binding`. */
export const formatsOf = new ScopeValue<FormatRegistry>()
