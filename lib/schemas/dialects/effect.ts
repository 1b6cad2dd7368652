// Effect's JSON Schema describes the JSON codec of a schema, in which a date or a big integer is text. Its
// Standard Schema knows nothing of that codec, so requests are decoded and responses encoded by it here.
import { markEffectFields } from '../../compat/access-marks.js'
import type { ResponseCodec, Document } from '../../compat/schema-libraries.js'
import packages from '../../core/packages.cjs'
import { schemasIn } from '../keywords.js'
import { isFields } from '../values.js'
import type { Standard, Validate } from './standard.js'

interface EffectSchema extends Standard {
  ast: object
}

type Derive = (schema: EffectSchema) => EffectSchema

interface EffectModule extends Record<'toType' | 'toEncoded' | 'toCodecJson' | 'toStandardSchemaV1', Derive> {
  encodeUnknownSync: (schema: EffectSchema) => ResponseCodec['encode']
  toJsonSchemaDocument: (schema: EffectSchema, options: object) => { schema: Document; definitions: Document }
  is: (schema: EffectSchema) => (value: unknown) => boolean
}

export interface AdaptedEffect {
  schema: Standard
  /** For the whole of a response, unless the schema's values are sent as they are. */
  codec: ResponseCodec | undefined
  isOptional: boolean
}

/** A Standard Schema whose `validate` takes what its JSON Schema says. */
export function adaptEffect(standard: Standard): AdaptedEffect {
  const loaded = packages.effectSchema()
  if (loaded instanceof Error) throw loaded
  const effect = loaded as EffectModule
  const { toType, toEncoded, toCodecJson } = effect
  const own = standard as EffectSchema
  const encoded = toEncoded(own)
  const isJson = toCodecJson(encoded).ast === encoded.ast
  const { validate } = own['~standard']
  const describe = (): Document => documentOf(effect, own)
  const schema: Standard = {
    '~standard': {
      vendor: 'effect',
      validate: isJson ? validate : afterDecoding(effect.toStandardSchemaV1(toCodecJson(encoded)), validate),
      jsonSchema: { input: describe, output: describe },
    },
  }
  const isSentAsItIs = isJson && toType(own).ast === own.ast
  return {
    schema,
    codec: isSentAsItIs ? undefined : { encode: effect.encodeUnknownSync(toCodecJson(own)), wire: schema },
    isOptional: effect.is(encoded)(undefined),
  }
}

/** By default, Effect describes each key that it would drop as open to any value. Here, such a key is not described. */
function documentOf(effect: EffectModule, own: EffectSchema): Document {
  const { schema, definitions } = effect.toJsonSchemaDocument(own, { onExcessProperty: 'error' })
  const document = structuredClone(
    Object.keys(definitions).length > 0 ? { ...schema, $defs: definitions } : schema,
  )
  for (const each of schemasIn(document) as Document[])
    if (each.additionalProperties === false) delete each.additionalProperties
  markEffectFields(effect.toCodecJson(own).ast, document)
  return document
}

/** The app's own `validate` has the last word, since only it knows the app's options, such as `onExcessProperty`. */
function afterDecoding({ '~standard': json }: Standard, validate: Validate): Validate {
  return (given) => {
    if (given === undefined) return validate(given)
    // The encoded side of a schema has no transform, and so never waits.
    const decoded = json.validate(given) as Awaited<ReturnType<Validate>>
    return decoded.issues ? decoded : validate(withKeysOf(given, decoded.value))
  }
}

/** Puts back the undeclared keys that decoding has dropped. */
function withKeysOf(given: unknown, decoded: unknown): unknown {
  if (Array.isArray(given) && Array.isArray(decoded))
    return decoded.map((item, index) => withKeysOf(given[index], item))
  if (!isFields(given) || !isFields(decoded)) return decoded
  const entries = Object.entries(decoded).map(([key, value]) => [key, withKeysOf(given[key], value)] as const)
  return { ...given, ...Object.fromEntries(entries) }
}
