import { IrisError } from '../../core/errors.js'
import { checkOptions, is, rule, toBytes, type Size } from '../../core/options.js'
import { toMediaType, typeOfExtension } from '../../http/media-types.js'
import type { UploadedFile } from '../../http/uploaded-file.js'
import { schemasIn } from '../keywords.js'
import type { Keywords, Refinement, UploadRules, Verdict } from '../shape.js'
import { fromJsonSchema, holdsCode, isSchema, isTypeBox1, kKind, kRules, kUpload, marksOf } from './marks.js'
import { isStandard } from './standard.js'
import type { AnySchema, Infer, InferOwn, OwnSchema, SchemaOf, TypeBox1Schema } from './types.js'

/**
 * Adds a validation step of your own to a schema, for rules across fields. It runs once the value
 * has passed the schema and been decoded, and must not be async.
 *
 * @example
 * const Stay = Refine(Type.Object({ from: Type.Date(), to: Type.Date() }), ({ from, to }) =>
 *   to > from ? undefined : { to: 'Must be after from' },
 * )
 */
export function Refine<Schema extends OwnSchema>(
  schema: Schema,
  rule: (value: InferOwn<Schema>) => Verdict,
): Schema
/** The same, for TypeBox 1. */
export function Refine<Schema extends TypeBox1Schema>(
  schema: Schema,
  rule: (value: Infer<Schema>) => Verdict,
): Schema
export function Refine(schema: object, rule: (value: never) => Verdict): object {
  if (isStandard(schema))
    throw new IrisError(
      'IRIS_SCHEMA',
      "Refine takes a TypeBox schema. For any other, use its library's own rules.",
    )
  checkOptions('Refine', { schema, rule }, { schema: is.object, rule: is.function }, ['schema', 'rule'])
  const added: Refinement = Object.assign((value: unknown) => rule(value as never), {
    precedesTransform: marksOf(schema).transform === undefined,
  })
  const value = [...(((schema as Keywords)[kRules] as Refinement[] | undefined) ?? []), added]
  // A spread would lose the members of TypeBox 1, which are not enumerable.
  return Object.defineProperties(
    {},
    {
      ...Object.getOwnPropertyDescriptors(schema),
      [kRules]: { value, enumerable: true, writable: true, configurable: true },
    },
  )
}

export interface UploadOptions {
  /** For the OpenAPI document. */
  title?: string
  /** For the OpenAPI document. */
  description?: string
  /** A larger file is 413. Default: none of its own, so the file counts towards the route's `bodyLimit`. */
  maxSize?: Size
  /** The media types that the client may declare, such as `image/png`, `image/*` or the extension `png`. Default: any. */
  types?: readonly string[]
  /** Replaces the message of a failure: one text, or one for each keyword. */
  errorMessage?: string | Readonly<Record<string, string>>
}

/** `~unsafe` is where TypeBox 1 looks for the type. */
type UploadSchema = SchemaOf<UploadedFile> & { '~unsafe': UploadedFile }

/** `.png` is refused, since it reads as a test of the file's name, which this is not. */
const isPattern = (type: unknown): boolean =>
  typeof type === 'string' &&
  (/^(?:\*\/\*|[\w.+-]+\/(?:\*|[\w.+-]+))$/.test(type) ||
    (!type.startsWith('.') && typeOfExtension(type) !== undefined))

/**
 * A file in a multipart body, as a field of the body's schema.
 *
 * @example
 * const Edit = Type.Object({ genre: Type.String(), poster: Upload({ maxSize: '10mb', types: ['image/*'] }) })
 */
export function Upload(options: UploadOptions = {}): UploadSchema {
  checkOptions('Upload', options, {
    maxSize: is.size,
    types: rule(
      "a list of one or more media types, or known extensions with no dot, such as ['image/*', 'pdf']",
      (types) => Array.isArray(types) && types.length > 0 && types.every(isPattern),
    ),
    title: is.string,
    description: is.string,
    errorMessage: is.either(is.string, is.mapOf(is.string)),
  })
  const { maxSize, types, ...annotations } = options
  const rules: UploadRules = {
    maxSize: maxSize === undefined ? undefined : toBytes(maxSize),
    types: types?.map((type) => toMediaType(type, 'Upload').toLowerCase()),
  }
  return fromJsonSchema({
    type: 'string',
    format: 'binary',
    ...annotations,
    [kUpload]: rules,
  }) as UploadSchema
}

// These look at a schema as it is written, for a route that is declared before its references can be resolved.

export function mentionsUpload(schema: unknown): boolean {
  return schemasIn(schema).some((each) => marksOf(each).upload !== undefined)
}

export function mentionsRule(schema: unknown): boolean {
  return schemasIn(schema).some((each) => kRules in each)
}

export function hasCodec(schema: Keywords): boolean {
  return marksOf(schema).transform !== undefined
}

/**
 * Whether we bind a route's schema where the app has no validator compiler. TypeBox 1 is JSON Schema, and stays
 * with Fastify unless it holds what Ajv would pass over.
 */
export function isBoundByDefault(schema: unknown): schema is AnySchema {
  return isTypeBox1(schema) ? schemasIn(schema).some(holdsCode) : isSchema(schema)
}

/** Whether a schema was built with a library, and is not plain JSON Schema. */
export function isBuilt(schema: unknown): schema is AnySchema {
  return isSchema(schema) || isTypeBox1(schema) || isStandard(schema)
}

/** Whether an adopted schema is validated by its own library. */
export function hasOwnValidator(schema: unknown): boolean {
  return isSchema(schema) && marksOf(schema).library !== undefined
}

/** Whether the whole value may be absent. Of a Standard Schema, only its library knows. */
export function isOptional(schema: unknown): boolean {
  return isStandard(schema) || (isBuilt(schema) && marksOf(schema).isOptional)
}

/** Whether a bound value may hold a `bigint`. In a body, an untyped place keeps a long integer exact too. */
export function mayGiveBigInt(schema: unknown, isBody: boolean): boolean {
  return schemasIn(schema).some(({ type, additionalProperties, [kKind]: kind }: Keywords) => {
    const isUntyped =
      kind === 'Any' || kind === 'Unknown' || kind === 'Unsafe' || additionalProperties === true
    return type === 'bigint' || kind === 'Ref' || (isBody && isUntyped)
  })
}
