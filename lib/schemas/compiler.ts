import type { FastifyInstance } from 'fastify'
import { validatorBehind, type Behind } from '../compat/route-schemas.js'
import { memoized } from '../core/helpers.js'
import { appAjvOf, type AppAjv } from './bind/app-ajv.js'
import { Binder } from './bind/binder.js'
import type { Vocabulary } from './bind/constraints.js'
import { adopt, boundMessage, explained, readSchema, type AnySchema } from './dialects/index.js'
import { findFormat, type Formats } from './formats.js'
import { DEFAULT_LIMITS, type Limits } from './limits.js'
import type { Shape } from './shape.js'
import { encoderFor, jsonWriter, type Encoder } from './write/encoder.js'

/** The binders of the scopes that share one Ajv. */
interface Binders {
  vocabulary: Vocabulary
  usual: (shape: Shape) => Binder
  takingReadOnly: (shape: Shape) => Binder
}

/** Turns schemas into binders and writers, once each, and their mistakes into coded errors. */
export class SchemaCompiler {
  readonly #usualBinders: Binders
  readonly #bindersBehind = memoized((behind: Behind): Binders => {
    const ajv = appAjvOf(behind)
    return ajv === undefined ? this.#usualBinders : this.#newBinders(ajv)
  })
  readonly #encoderOf = memoized((shape: Shape) => encoderFor(shape, 'other'))
  readonly #writerOf = memoized(jsonWriter)

  readonly vocabulary: Vocabulary

  constructor(
    private readonly formats: Formats = {},
    readonly limits: Limits = DEFAULT_LIMITS,
  ) {
    this.#usualBinders = this.#newBinders(undefined)
    this.vocabulary = this.#usualBinders.vocabulary
  }

  /** `place` names the schema in an error. `scope` resolves references to schemas added with `addSchema`. */
  shape(written: AnySchema, place: string, scope?: FastifyInstance): Shape {
    const schema = adopt(written, 'input', place)
    return explained(place, () => readSchema(schema, scope))
  }

  binder(schema: AnySchema, place: string, scope?: FastifyInstance, takesReadOnly = false): Binder {
    const shape = this.shape(schema, place, scope)
    const behind = scope && validatorBehind(scope)
    const binders = behind === undefined ? this.#usualBinders : this.#bindersBehind(behind)
    return explained(place, () => (takesReadOnly ? binders.takingReadOnly : binders.usual)(shape))
  }

  #newBinders(ajv: AppAjv | undefined): Binders {
    const vocabulary = {
      findFormat: (name: string) => findFormat(name, this.formats, ajv),
      boundMessage,
      ajv,
    }
    const binders = (takesReadOnly: boolean): Binders['usual'] =>
      memoized((shape) => new Binder(shape, vocabulary, this.limits, takesReadOnly))
    return { vocabulary, usual: binders(false), takingReadOnly: binders(true) }
  }

  /** The shape by which a value is written. */
  outputShape(schema: AnySchema, place: string, scope?: FastifyInstance): Shape {
    const adopted = adopt(schema, 'output', place)
    return explained(place, () => readSchema(adopted, scope))
  }

  /** For the formats other than JSON. Bytes stay bytes. */
  encoder(schema: AnySchema, place: string, scope?: FastifyInstance): Encoder {
    return this.#encoderOf(this.outputShape(schema, place, scope))
  }

  jsonWriter(schema: AnySchema, place: string, scope?: FastifyInstance): (value: unknown) => string {
    return this.#writerOf(this.outputShape(schema, place, scope))
  }
}
