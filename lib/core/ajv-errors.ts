import { fromPointerStep } from './helpers.js'
import type { Issue } from './http-error.js'

/** An entry of `error.validation`, as Fastify has it from Ajv. */
export interface AjvError {
  instancePath: string
  schemaPath: string
  keyword: string
  params: Record<string, unknown>
  message: string
}

const COMPARISONS: Record<string, string> = {
  minimum: '>=',
  maximum: '<=',
  exclusiveMinimum: '>',
  exclusiveMaximum: '<',
}

/** The member of `params` that holds a keyword's value in the schema. For `minLength` and its kin it is `limit`. */
const PARAMETERS: Record<string, string> = {
  type: 'type',
  format: 'format',
  pattern: 'pattern',
  multipleOf: 'multipleOf',
  enum: 'allowedValues',
  const: 'allowedValue',
}

/** The keywords that Ajv reports on the object, with the key in `params`. Our pointer names the key itself. */
const KEY_PARAMETERS: Record<string, string> = {
  required: 'missingProperty',
  additionalProperties: 'additionalProperty',
}

export function toAjvError({ pointer, keyword, message, schema, limit }: Issue): AjvError {
  const keyParameter = KEY_PARAMETERS[keyword]
  const segments = pointer.split('/')
  const key = keyParameter && pointer && fromPointerStep(segments.pop()!)
  const steps = segments.slice(1).map((each) => (/^\d+$/.test(each) ? 'items' : `properties/${each}`))
  return {
    instancePath: segments.join('/'),
    schemaPath: ['#', ...steps, keyword].join('/'),
    keyword,
    params: key
      ? { [keyParameter]: key }
      : limit === undefined
        ? paramsOf(keyword, schema?.[keyword])
        : { limit },
    // Handlers print the path and the message, and here the path lacks the key.
    message: key && message === 'Required' ? `must have required property '${key}'` : message,
  }
}

function paramsOf(keyword: string, setting: unknown): Record<string, unknown> {
  const name = PARAMETERS[keyword] ?? (/^(?:min|max|exclusive)/.test(keyword) ? 'limit' : undefined)
  if (name === undefined || setting === undefined) return {}
  const comparison = COMPARISONS[keyword]
  // Handlers send these as JSON, which has no bigint.
  return {
    ...(comparison && { comparison }),
    [name]: typeof setting === 'bigint' ? String(setting) : setting,
  }
}
