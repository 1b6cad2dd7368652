// Tells the dialects apart, and puts a schema of any in the one form that routes hold: JSON Schema with marks.
import type { Form } from '../../compat/schema-libraries.js'
import { IrisError, messageOf } from '../../core/errors.js'
import { refuseFaulty } from './faults.js'
import { fromPlainSchema, isJsonSchema } from './json-schema.js'
import { isSchema, isTypeBox1, kMarks, respell, withMarks, type Marks } from './marks.js'
import { fromStandard, isStandard } from './standard.js'
import type { OwnSchema } from './types.js'

const adopted = { input: new WeakMap<object, OwnSchema>(), output: new WeakMap<object, OwnSchema>() }

/** It throws a plain `Error` for what is no schema, or cannot be converted. */
export function convert(schema: unknown, form: Form): OwnSchema {
  let own = adopted[form].get(schema as object)
  if (own === undefined) adopted[form].set(schema as object, (own = converted(schema, form)))
  return own
}

function converted(schema: unknown, form: Form): OwnSchema {
  if (isTypeBox1(schema)) {
    refuseFaulty(schema)
    return withMarks(respell(schema), { isDocument: true })
  }
  if (isSchema(schema)) return schema
  if (isStandard(schema)) return fromStandard(schema, form)
  if (isJsonSchema(schema)) return fromPlainSchema(schema)
  throw new Error(
    'it is not a TypeBox schema, a Standard Schema such as one of Zod, or JSON Schema with a type. ' +
      'If it is undefined, an import may be circular',
  )
}

/** The schema for binding (`input`) or for writing (`output`). `place` names it in an error. */
export function adopt(schema: unknown, form: Form, place: string): OwnSchema {
  const own: OwnSchema & { [kMarks]?: Marks } =
    adopted[form].get(schema as object) ?? explained(place, () => convert(schema, form))
  const problem = form === 'output' ? own[kMarks]?.cannotWrite : undefined
  if (problem !== undefined) throw unusable(place, new Error(problem))
  return own
}

/** Turns what `make` throws into the error for a schema that cannot work. */
export function explained<Value>(place: string, make: () => Value): Value {
  try {
    return make()
  } catch (cause) {
    throw unusable(place, cause)
  }
}

function unusable(place: string, cause: unknown): IrisError {
  const reason = messageOf(cause).replace(/(?<![.?])$/, '.')
  return new IrisError('IRIS_SCHEMA', `${place} cannot be used: ${reason}`, { cause })
}
