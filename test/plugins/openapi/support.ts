import { createConfig, lintFromString } from '@redocly/openapi-core'
import { Validator } from '@seriousme/openapi-schema-validator'
import { Ajv2020 } from 'ajv/dist/2020.js'
import formats from 'ajv-formats'
import iris from 'fastify-iris'
import { bare } from '../../support/app.js'

/** Every object in a tree. */
export function objectsIn(tree): Record<string, unknown>[] {
  return typeof tree === 'object' && tree !== null ? [tree, ...Object.values(tree).flatMap(objectsIn)] : []
}

/** Checks the document against OpenAPI's schema, each of its schemas against JSON Schema's, and every reference. */
export async function assertValid(t, document) {
  t.same(await new Validator().validate(structuredClone(document)), { valid: true }, 'valid OpenAPI 3.1')
  const ajv = new Ajv2020({ strict: false })
  const { schemas } = document.components
  const all = [...Object.values(schemas), ...objectsIn(document.paths).flatMap(({ schema }) => schema ?? [])]
  t.same(
    all.filter((schema) => !ajv.validateSchema(schema)),
    [],
    'valid JSON Schema',
  )
  const references = objectsIn(document).flatMap(({ $ref }) => (typeof $ref === 'string' ? $ref : []))
  t.same(
    references.filter((each) => !(each.replace('#/components/schemas/', '') in schemas)),
    [],
    'every reference resolves',
  )
}

/** The errors under Redocly's recommended rules. The document has no reference that the linter would fetch. */
export async function lint(document): Promise<string[]> {
  const config = await createConfig({ extends: ['recommended'] })
  const problems = await lintFromString({ source: JSON.stringify(document), config })
  return problems
    .filter(({ severity }) => severity === 'error')
    .map(({ ruleId, location, message }) => `${ruleId} at ${location[0].pointer}: ${message}`)
}

/** Gives a function that says why a value does not fit one of the document's schemas, if it does not. */
export function validatorOf({ components }) {
  const ajv = formats.default(new Ajv2020({ strict: false, logger: false, code: { optimize: false } }))
  ajv.addSchema({ $id: 'document', components })
  const validators = new Map()
  return (schema, value): string | undefined => {
    const text = JSON.stringify(schema).replaceAll('"#/components/', '"document#/components/')
    try {
      if (!validators.has(text)) validators.set(text, ajv.compile(JSON.parse(text)))
    } catch (error) {
      return error.message
    }
    const validate = validators.get(text)
    return validate(value) ? undefined : ajv.errorsText(validate.errors)
  }
}

/** A ready app and its checked document. `more` adds plain routes. */
export async function described(t, options = {}, more = (_app): unknown => undefined, server = {}) {
  const app = bare(t, server)
  await app.register(iris, { openapi: true, ...options })
  await more(app)
  await app.ready()
  const document = JSON.parse(JSON.stringify(app.swagger()))
  await assertValid(t, document)
  return { app, document, paths: document.paths, schemas: document.components.schemas }
}

export const ref = (name: string) => ({ $ref: `#/components/schemas/${name}` })
export const ok = () => ({})
