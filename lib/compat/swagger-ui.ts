// Relies on: with no `logo` option, @fastify/swagger-ui reads `static/logo.svg` under its `__dirname` before
// it adds any route. In a bundle that read fails. Any other failure, or a later one, still stops the start.
// Also relies on the props of Swagger UI's `RequestBody` and on its `oas3` actions and selectors, which
// test/external/docs-forms.check.ts tries in a browser.
import type { FastifySwaggerUiOptions } from '@fastify/swagger-ui'
import type { FastifyInstance } from 'fastify'

/**
 * A script for the page, which adds a plugin to Swagger UI. The UI fills every field with a sample, so an
 * edit would overwrite what its user never touched: here a PUT or PATCH starts with only its required fields.
 * The UI also keeps a body when its media type changes, and would send a form's state as JSON.
 */
export const FORMS_SCRIPT = `SwaggerUIBundle.presets.apis = [SwaggerUIBundle.presets.apis, ({ React, Im }) => {
  const CONFIG = { includeWriteOnly: true }
  const isEdit = (method) => method === 'put' || method === 'patch'
  const isForm = (type) => type === 'application/x-www-form-urlencoded' || type.startsWith('multipart/')

  function requiredPart(sample, { oneOf, anyOf, ...own }) {
    const { properties, required = [] } = { ...(oneOf ?? anyOf)?.[0], ...own }
    if (!properties || typeof sample !== 'object' || sample === null) return sample
    const kept = Object.entries(sample).filter(([name]) => required.includes(name))
    return Object.fromEntries(kept.map(([name, value]) => [name, requiredPart(value, properties[name] ?? {})]))
  }

  /** The body that an edit starts with, and a blank for each optional field. The author's own example stays. */
  function startOf(media, fn) {
    const schema = media?.get('schema')?.toJS()
    if (!schema || media.get('example') !== undefined || media.get('examples')) return undefined
    const optional = Object.keys(schema.properties ?? {}).filter((name) => !schema.required?.includes(name))
    const body = requiredPart(JSON.parse(fn.getSampleSchema(schema, 'application/json', CONFIG) ?? null), schema)
    return { schema, body, blanks: Im.Map(optional.map((name) => [name, ''])) }
  }

  function propsOfEdit({ requestBody, requestBodyValue, requestBodyInclusionSetting, contentType, fn }) {
    const start = startOf(requestBody.getIn(['content', contentType]), fn)
    if (!start) return {}
    if (!isForm(contentType)) return { requestBody: requestBody.setIn(['content', contentType, 'example'], start.body) }
    const typed = Im.Map.isMap(requestBodyValue) ? requestBodyValue : {}
    return {
      requestBodyValue: start.blanks.map((value) => Im.Map({ value })).merge(typed),
      requestBodyInclusionSetting: start.blanks.map(() => false).merge(requestBodyInclusionSetting),
    }
  }

  const RequestBody = (Original) => (props) => {
    const changed = props.isExecute && isEdit(props.specPath.get(2)) && propsOfEdit(props)
    return React.createElement(Original, { ...props, ...changed, key: props.contentType })
  }

  const setRequestContentType = (original, { oas3Actions, oas3Selectors }) => ({ value, pathMethod }) => {
    if (value !== oas3Selectors.requestContentType(...pathMethod)) oas3Actions.setRequestBodyValue({ pathMethod })
    return original({ value, pathMethod })
  }

  /** What the Reset button restores. */
  const selectDefaultRequestBodyValue = (original, system) => (_state, path, method) => {
    const { fn, oas3Selectors, specSelectors } = system.getSystem()
    const type = oas3Selectors.requestContentType(path, method)
    const operation = specSelectors.specResolvedSubtree(['paths', path, method])
    const start = isEdit(method) && startOf(operation?.getIn(['requestBody', 'content', type]), fn)
    if (!start) return original(path, method)
    if (isForm(type)) return JSON.stringify({ ...start.blanks.toJS(), ...start.body })
    return fn.getSampleSchema(start.schema, type, CONFIG, start.body)
  }

  const oas3 = { wrapActions: { setRequestContentType }, wrapSelectors: { selectDefaultRequestBodyValue } }
  return { wrapComponents: { RequestBody }, statePlugins: { oas3 } }
}]`

/** Registers Swagger UI. Returns false, with no route added, if its files are absent. */
export async function registerSwaggerUi(
  scope: FastifyInstance,
  options: FastifySwaggerUiOptions,
): Promise<boolean> {
  const { default: swaggerUi } = await import('@fastify/swagger-ui')
  let failure: Error | null | undefined
  // A callback of `after` that takes the error handles it.
  scope.register(swaggerUi, options).after((error) => void (failure = error))
  await scope.after()
  if (!failure) return true
  if (isForMissingFiles(failure)) return false
  throw failure
}

function isForMissingFiles(error: NodeJS.ErrnoException): boolean {
  // An ES module has no `__dirname`.
  if (error instanceof ReferenceError) return error.message.includes('__dirname')
  return error.code === 'ENOENT' && error.path?.endsWith('logo.svg') === true
}
