// Words for the compiler's message when a result does not fit its schema. These types only explain; `checks.ts` decides.

/** What the response writer takes for a value of this type. */
export type Writable<Value> = Value extends string
  ? string extends Value
    ? string | { toJSON(): string }
    : Value
  : Value extends Date | Uint8Array | number | bigint | boolean | null
    ? Value
    : Value extends undefined
      ? undefined | null
      : Value extends object
        ? { readonly [Key in keyof Value]: Writable<Value[Key]> } | { toJSON(): unknown }
        : Value

type Kind<Value> = Value extends string | number | bigint | null | undefined
  ? string extends Value
    ? 'string'
    : number extends Value
      ? 'number'
      : bigint extends Value
        ? 'bigint'
        : Value extends string
          ? `'${Value}'`
          : `${Value}`
  : Value extends boolean
    ? 'boolean'
    : Value extends Date
      ? 'a Date'
      : Value extends readonly unknown[]
        ? 'an array'
        : Value extends PromiseLike<unknown>
          ? 'a promise'
          : Value extends object
            ? 'an object'
            : 'unknown'

type List = readonly unknown[]
type Fielded<Value> = Exclude<Extract<Value, object>, List | Date | Uint8Array | PromiseLike<unknown>>

/** A sentence for each place where `Given` does not fit `Wanted`, such as `result.author.bio may be null`. */
export type Mismatch<Given, Wanted, Path extends string, Depth extends List = []> =
  Given extends Writable<Wanted>
    ? never
    : Depth['length'] extends 6
      ? `${Path} differs`
      : [Given, [Extract<Wanted, List>]] extends [List, [never]]
        ? `${Path} may be an array`
        : Given extends List
          ? Mismatch<Given[number], Extract<Wanted, List>[number], `${Path}[]`, [...Depth, 0]>
          : [Fielded<Given>] extends [never]
            ? `${Path} may be ${Kind<Given>}`
            : [Fielded<Wanted>] extends [never]
              ? `${Path} may be an object`
              : FieldMismatch<Given, Fielded<Wanted>, Path, [...Depth, 0]>

type FieldMismatch<Given, Wanted, Path extends string, Depth extends List> = {
  [Key in keyof Wanted & string]: Key extends keyof Given
    ? Mismatch<Given[Key], Wanted[Key], `${Path}.${Key}`, Depth>
    : undefined extends Wanted[Key]
      ? never
      : string extends Key
        ? never
        : `${Path}.${Key} is missing`
}[keyof Wanted & string]
