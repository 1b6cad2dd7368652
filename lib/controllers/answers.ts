import type { FastifyInstance, RouteOptions } from 'fastify'
import { serializerFor } from '../compat/reply-send.js'
import { compilerOf } from '../contracts/binding.js'
import { dataWriterOf } from '../contracts/responses.js'
import { toJsonData } from '../core/data.js'
import { IrisError } from '../core/errors.js'
import { once } from '../core/helpers.js'
import { responseSchemaFor } from '../http/route-schemas.js'
import { sendJson } from '../results/json.js'
import { answerTo, dispatch, type ResultRules } from '../results/send.js'
import { adopt, isSchema, type AnySchema } from '../schemas/dialects/index.js'
import { EMPTY_KINDS, type Shape } from '../schemas/shape.js'
import { jsonEncoder, kindsTakenBy } from '../schemas/write/encoder.js'
import type { DeclaredResponse } from './decorators.js'
import type { Plan } from './steps.js'

/** Gives the route the schemas of its `@Returns`, and says how it answers with what its method returned. */
export function addAnswers(
  route: RouteOptions,
  written: readonly DeclaredResponse[],
  isIntercepted: boolean,
  scope: FastifyInstance,
  place: string,
): Pick<Plan, 'rules' | 'statusOf' | 'status'> {
  const declared = written.map(({ status, schema }) => ({
    status,
    schema: adopt(schema, 'output', `${place}: the schema of @Returns`),
  }))
  const success = successOf(declared)
  if (declared.length > 0) {
    const schemas = Object.fromEntries(declared.map(({ status, schema }) => [status, schema]))
    // The success's schema also stands under `2xx`, so that no other status of that class sends a field unfiltered.
    const response = {
      ...(route.schema?.response as object),
      ...schemas,
      ...(success && { '2xx': success.schema }),
    }
    route.schema = { ...route.schema, response }
  }
  const compiler = compilerOf.nearest(scope)!
  const isNegotiated = route.config !== undefined && 'produces' in route.config
  const hasOwnCompiler = route.serializerCompiler !== undefined && !isNegotiated
  const sendData = isNegotiated ? dataWriterOf.nearest(scope)!(route) : sendJson
  const shapeOf = (schema: AnySchema): Shape => compiler.outputShape(schema, place, scope)
  const rules = declared.length === 0 ? { sendData } : rulesFor(declared, sendData, shapeOf)

  const placeOfFrom = `${place}: 'from' of @Returns`
  const writtenFrom = successOf(written)?.from
  const from = writtenFrom && adopt(writtenFrom, 'output', placeOfFrom)
  const rulesOfFrom =
    from &&
    rulesFor(
      declared.map((each) => (each.status < 300 ? { ...each, schema: from } : each)),
      sendData,
      shapeOf,
    )
  if (from !== undefined) {
    if (!isIntercepted)
      throw new IrisError(
        'IRIS_INTERCEPTOR',
        `${placeOfFrom} is given, but no interceptor wraps the result. Add @Around, or remove it.`,
      )
    scope.addHook('onReady', async () => void compiler.outputShape(from, placeOfFrom, scope))
  }

  // The data is checked, and no text is made of it: an interceptor may still change it before it is sent.
  const statusOf: Plan['statusOf'] = (reply, result, isMethodsOwn) => {
    // No interceptor can wrap the data inside a result such as `json()`, so that must fit the response's schema.
    const usesFrom = from !== undefined && isMethodsOwn && !(dispatch in Object(result))
    const { status, data } = answerTo(reply, result, usesFrom ? rulesOfFrom : rules)
    if (data === undefined) return status
    const schema =
      usesFrom && status < 300 ? from : responseSchemaFor(route.schema, status, 'application/json')
    if (schema === undefined) toJsonData(data)
    else if (isSchema(schema) && (usesFrom || !hasOwnCompiler)) jsonEncoder(shapeOf(schema))(data)
    else serializerFor(reply, status, 'application/json')!(data)
    return status
  }
  return { rules, statusOf, status: success?.status ?? 200 }
}

function successOf(declared: readonly DeclaredResponse[]): DeclaredResponse | undefined {
  return declared.find(({ status }) => status < 300)
}

function rulesFor(
  declared: readonly DeclaredResponse[],
  sendData: ResultRules['sendData'],
  shapeOf: (schema: AnySchema) => Shape,
): ResultRules {
  // A schema is read at its first use, since it may refer to a shared one that has yet to be added.
  const kinds = new Map(
    declared.map(({ status, schema }) => [status, once(() => kindsTakenBy(shapeOf(schema)))]),
  )
  const success = successOf(declared)?.status
  return {
    sendData,
    kindsFor: (status) => (kinds.get(status) ?? (status < 300 ? kinds.get(success!) : undefined))?.(),
    statusOfNothing(status) {
      if (status !== success) return undefined
      if (kinds.has(204)) return 204
      return [...kinds.get(status)!()].every((kind) => EMPTY_KINDS.includes(kind)) ? undefined : 404
    },
  }
}
