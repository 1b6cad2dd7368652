// All that the rest of the library knows of schema libraries. Everything else works on a `Shape`.
export type { Form } from '../../compat/schema-libraries.js'
export { adopt, explained } from './adopt.js'
export {
  askedByName,
  describeAll,
  objectOfFields,
  optionalText,
  outerStepsOf,
  propertiesOf,
  writtenKeywordsOf,
} from './compose.js'
export { hasCodec, mayGiveBigInt, mentionsRule, mentionsUpload } from './extensions.js'
export { hasOwnValidator, isBoundByDefault, isBuilt, isOptional, Refine, Upload } from './extensions.js'
export { refuseIdleKeywords } from './idle-keywords.js'
export { fromJsonSchema, isSchema } from './marks.js'
export { describeSchema, readSchema } from './read-schema.js'
export { boundMessage, registeredFormat } from './typebox.js'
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
