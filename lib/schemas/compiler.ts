import type { FastifyInstance } from 'fastify'
import { isMissedCopy, sharedSchema, validatorBehind, type Behind } from '../compat/route-schemas.js'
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
  usual: WeakMap<Shape, Binder>
  takingReadOnly: WeakMap<Shape, Binder>
}

/** Turns schemas into binders and writers, once each, and their mistakes into coded errors. */
export class SchemaCompiler {
  readonly #shapes = new WeakMap<AnySchema, Shape>()
  /** The shapes that refer to a scope's shared schemas. */
  readonly #shapesOfScope = new WeakMap<object, WeakMap<AnySchema, Shape>>()
  readonly #usualBinders: Binders
  readonly #binders = new WeakMap<Behind, Binders>()
  readonly #encoders = new WeakMap<Shape, Encoder>()
  readonly #writers = new WeakMap<Shape, (value: unknown) => string>()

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
    const known = this.#shapes.get(schema) ?? this.#shapesOfScope.get(scope ?? this)?.get(schema)
    if (known !== undefined) return known
    let dependsOnScope = false
    const shape = explained(place, () =>
      readSchema(schema, (id) => {
        dependsOnScope = true
        const found = scope && sharedSchema(scope, id)
        if (!isMissedCopy(found)) return found
        throw new Error(
          `the shared schema '${id}' was added before fastify-iris was imported, and has lost any transform. ` +
            'Import fastify-iris before you call Fastify(), or add the schema after the plugin',
        )
      }),
    )
    const owner = scope ?? this
    if (dependsOnScope && !this.#shapesOfScope.has(owner)) this.#shapesOfScope.set(owner, new WeakMap())
    const shapes = dependsOnScope ? this.#shapesOfScope.get(owner)! : this.#shapes
    shapes.set(schema, shape)
    return shape
  }

  binder(schema: AnySchema, place: string, scope?: FastifyInstance, takesReadOnly = false): Binder {
    const shape = this.shape(schema, place, scope)
    const { vocabulary, usual, takingReadOnly } = this.#bindersOf(scope && validatorBehind(scope))
    const byShape = takesReadOnly ? takingReadOnly : usual
    if (!byShape.has(shape))
      byShape.set(
        shape,
        explained(place, () => new Binder(shape, vocabulary, this.limits, takesReadOnly)),
      )
    return byShape.get(shape)!
  }

  #bindersOf(behind: Behind | undefined): Binders {
    if (behind === undefined) return this.#usualBinders
    if (!this.#binders.has(behind)) {
      const ajv = appAjvOf(behind)
      this.#binders.set(behind, ajv === undefined ? this.#usualBinders : this.#newBinders(ajv))
    }
    return this.#binders.get(behind)!
  }

  #newBinders(ajv: AppAjv | undefined): Binders {
    const vocabulary = {
      findFormat: (name: string) => findFormat(name, this.formats, ajv),
      boundMessage,
      ajv,
    }
    return { vocabulary, usual: new WeakMap(), takingReadOnly: new WeakMap() }
  }

  /** The shape by which a value is written. */
  outputShape(schema: AnySchema, place: string, scope?: FastifyInstance): Shape {
    return this.shape(adopt(schema, 'output', place), place, scope)
  }

  /** For the formats other than JSON. Bytes stay bytes. */
  encoder(schema: AnySchema, place: string, scope?: FastifyInstance): Encoder {
    const shape = this.outputShape(schema, place, scope)
    if (!this.#encoders.has(shape)) this.#encoders.set(shape, encoderFor(shape, 'other'))
    return this.#encoders.get(shape)!
  }

  jsonWriter(schema: AnySchema, place: string, scope?: FastifyInstance): (value: unknown) => string {
    const shape = this.outputShape(schema, place, scope)
    if (!this.#writers.has(shape)) this.#writers.set(shape, jsonWriter(shape))
    return this.#writers.get(shape)!
  }
}
