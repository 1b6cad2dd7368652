// Tells the dialects apart, and puts a schema of any in the one form that routes hold: JSON Schema with marks.
import type { Form } from '../../compat/schema-libraries.js'
import { IrisError, messageOf } from '../../core/errors.js'
import { memoized } from '../../core/helpers.js'
import { refuseFaulty } from './faults.js'
import { fromPlainSchema, isJsonSchema } from './json-schema.js'
import { isSchema, isTypeBox1, marksOf, respell, withMarks } from './marks.js'
import { fromStandard, isStandard, type Standard } from './standard.js'
import type { OwnSchema } from './types.js'

const adoptStandard = {
  input: memoized((schema: Standard) => fromStandard(schema, 'input')),
  output: memoized((schema: Standard) => fromStandard(schema, 'output')),
}

const adoptPlain = memoized(fromPlainSchema)

const adoptTypeBox1 = memoized((schema: object) => {
  refuseFaulty(schema)
  return withMarks(respell(schema), { isDocument: true })
})

/** It throws a plain `Error` for what is no schema, or cannot be converted. */
export function convert(schema: unknown, form: Form): OwnSchema {
  if (isTypeBox1(schema)) return adoptTypeBox1(schema)
  if (isSchema(schema)) return schema
  if (isStandard(schema)) return adoptStandard[form](schema)
  if (isJsonSchema(schema)) return adoptPlain(schema)
  throw new Error(
    'it is not a TypeBox schema, a Standard Schema such as one of Zod, or JSON Schema with a type. ' +
      'If it is undefined, an import may be circular',
  )
}

/** The schema for binding (`input`) or for writing (`output`). `place` names it in an error. */
export function adopt(schema: unknown, form: Form, place: string): OwnSchema {
  return explained(place, () => {
    const own = convert(schema, form)
    const problem = form === 'output' ? marksOf(own).cannotWrite : undefined
    if (problem !== undefined) throw new Error(problem)
    return own
  })
}

/** Turns what `make` throws into the error for a schema that cannot work. */
export function explained<Value>(place: string, make: () => Value): Value {
  try {
    return make()
  } catch (cause) {
    const reason = messageOf(cause).replace(/\.$/, '')
    throw new IrisError('IRIS_SCHEMA', `${place} cannot be used: ${reason}.`, { cause })
  }
}
