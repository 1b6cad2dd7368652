/**
 * How a source's values are read. In `typed` (JSON, MessagePack, YAML) a value has its own type and
 * is never coerced. In `text` (path, query, header, cookie, form, XML) the schema converts strings.
 */
export type Dialect = 'typed' | 'text'

/**
 * A value whose source keeps its spelling, such as YAML's `01230`: it is `text` where a string is
 * wanted, and `value` anywhere else.
 */
export class Scalar {
  constructor(
    readonly text: string,
    readonly value: unknown,
  ) {}

  toJSON(): unknown {
    return this.value
  }
}
