// All that the rest of the library knows of schema libraries. Everything else works on a `Shape`.
export { adopt, explained } from './adopt.js'
export {
  askedByName,
  describeAll,
  objectOfFields,
  optionalText,
  outerStepsOf,
  propertiesOf,
} from './compose.js'
export { SchemaDescriber } from './describe-schema.js'
export { hasCodec, mayGiveBigInt, mentionsRule, mentionsUpload } from './extensions.js'
export { hasOwnValidator, isBoundByDefault, isBuilt, isOptional, Refine, Upload } from './extensions.js'
export type { Form } from './library.js'
export { readSchema } from './read-schema.js'
export { boundMessage, fromJsonSchema, isSchema, registeredFormat } from './typebox.js'
export type {
  AnySchema,
  Infer,
  InferOwn,
  InferResult,
  ObjectSchema,
  OptionalSchema,
  OwnSchema,
  SchemaOf,
} from './types.js'
