import type { Ajv2019, ValidateFunction } from 'ajv/dist/2019.js'
import { memoized } from '../../core/helpers.js'
import packages from '../../core/packages.cjs'
import { mapSchemas, schemasIn } from '../keywords.js'
import type { FormatTest, Keywords } from '../shape.js'
import { linearUniqueItems } from './unique-items.js'

type FindFormat = (name: string) => FormatTest

/** One Ajv for each set of formats. */
const ajvFor = memoized<FindFormat, Ajv2019>(() => {
  const ajv = new (packages.ajv().Ajv2019)({ strict: false, addUsedSchema: false })
  return linearUniqueItems(packages.ajvFormats().default(ajv))
})

export const NUMBER_FORMATS = ['int32', 'int64', 'float', 'double']

/** Compiles plain JSON Schema with Fastify's validator library. The validator changes nothing in what it tests. */
export function compileWithAjv(schema: Keywords, findFormat: FindFormat): ValidateFunction {
  const respelled = withExactIf(mapSchemas(schema, withoutPrefixItems), [schema])
  try {
    return withFormats(ajvFor(findFormat), schema, findFormat).compile(respelled)
  } catch (cause) {
    const { missingRef } = cause as { missingRef?: string }
    if (missingRef === undefined) throw cause
    throw new Error(
      `the reference '${missingRef}' leads out of a keyword such as 'oneOf', 'not' or 'if', and cannot be ` +
        'followed. Write its schema in its place, or use Type.Union',
      { cause },
    )
  }
}

/** Draft 2019-09 knows `prefixItems` by its older spelling. */
function withoutPrefixItems({ prefixItems, ...rest }: Keywords): Keywords {
  return prefixItems === undefined ? rest : { ...rest, items: prefixItems, additionalItems: rest.items }
}

/** Compiles a whole schema, with the shared schemas that it refers to. The validator fills in defaults. */
export function compileDocument(
  schema: Keywords,
  shared: readonly Keywords[],
  findFormat: FindFormat,
): ValidateFunction {
  const all = [schema, ...shared]
  const isCurrent = schemasIn(all).some(
    ({ $schema, prefixItems }) => prefixItems !== undefined || String($schema).includes('2020-12'),
  )
  const Ajv = isCurrent ? packages.ajv2020().Ajv2020 : packages.ajv().Ajv2019
  // An instance is cheap without its meta-schema. Compiling still refuses a keyword's value of the wrong type.
  const lean = { strict: false, meta: false, validateSchema: false }
  const ajv = new Ajv({ ...lean, useDefaults: true, ownProperties: true, verbose: true })
  packages.ajvFormats().default(linearUniqueItems(ajv))
  for (const each of shared) ajv.addSchema(withExactIf(each, all))
  return withFormats(ajv, all, findFormat).compile(withExactIf(schema, all))
}

/** To Ajv, an `if` evaluates its fields even when it fails, and none when it stands alone. Under `then`, they count rightly. */
function withExactIf(document: Keywords, all: readonly Keywords[]): Keywords {
  if (!schemasIn(all).some((each) => 'unevaluatedProperties' in each)) return document
  return mapSchemas(document, (schema) => {
    const { if: condition, then = true } = schema
    if (condition === undefined) return schema
    return { ...schema, if: { not: { not: condition } }, then: { allOf: [condition, then] } }
  })
}

function withFormats(ajv: Ajv2019, schema: unknown, findFormat: FindFormat): Ajv2019 {
  // Ajv passes any text for a format that it does not know, with only a warning on the console.
  for (const { format } of schemasIn(schema)) {
    if (typeof format !== 'string' || NUMBER_FORMATS.includes(format)) continue
    const { compare } = Object(ajv.formats[format]) as {
      compare?: (a: string, b: string) => number | undefined
    }
    ajv.addFormat(format, { validate: findFormat(format), compare })
  }
  return ajv
}
