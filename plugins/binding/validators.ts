import type { FastifyRequest, preValidationHookHandler, SafePromiseLike } from 'fastify'
import { receivingRequest } from '../../lib/compat/route-schemas.js'
import { toAjvError, type AjvError } from '../../lib/core/ajv-errors.js'
import { toError } from '../../lib/core/errors.js'
import { HttpError } from '../../lib/core/http-error.js'
import type { RequestPart } from '../../lib/http/route-schemas.js'
import { ValidationFailure, type Binder } from '../../lib/schemas/bind/binder.js'
import type { LibraryFields } from '../../lib/schemas/bind/library-fields.js'
import { freshCopy } from '../../lib/schemas/values.js'
import type { BindPart } from './sources.js'

export interface Validator {
  (
    value: unknown,
    context?: { parentData: FastifyRequest },
  ): boolean | { error: Error } | SafePromiseLike<void>
  errors?: AjvError[]
}

/**
 * A validator in Ajv's calling convention. Fastify hands it the request, which spares each
 * route a hook. `request.validateInput` hands it no request, and gets a plain verdict.
 */
export function validatorFor(binder: () => Binder, part?: RequestPart, makeBind?: () => BindPart): Validator {
  let bind: BindPart | undefined
  const validate: Validator = (value, context) => {
    if (context === undefined || makeBind === undefined) return verdict(validate, binder(), part, value)
    try {
      const pending = (bind ??= makeBind())(context.parentData)
      return pending === undefined || (pending.catch(asServerFault) as unknown as SafePromiseLike<void>)
    } catch (error) {
      // Fastify makes a 500 of whatever a validator throws.
      if (error instanceof HttpError) return { error }
      throw toError(error)
    }
  }
  return receivingRequest(validate)
}

/** Fastify makes a 400 of an async validator's error, and the client would get its message. */
function asServerFault(error: unknown): never {
  throw error instanceof HttpError ? error : Object.assign(toError(error), { statusCode: 500 })
}

function verdict(
  validate: Validator,
  binder: Binder,
  part: RequestPart | undefined,
  value: unknown,
): boolean {
  const outcome = binder.bind(value, part === undefined || part === 'body' ? 'typed' : 'form')
  const issues = outcome instanceof ValidationFailure ? outcome.issues : undefined
  validate.errors = issues?.map(toAjvError)
  return issues === undefined
}

export interface AjvValidator {
  (value: unknown, context?: { parentData: object; parentDataProperty?: string }): boolean
  errors?: AjvError[]
}

/** Ajv's validator of a body, without the `readOnly` fields, and in a PATCH without the defaults of optional ones. */
export function amending(theirs: AjvValidator, fields: LibraryFields): AjvValidator {
  const validate: AjvValidator = (value, context) => {
    const request = context?.parentData as FastifyRequest | undefined
    const { input, finish } = fields.amend(value, request?.method === 'PATCH')
    // Ajv works in place, and `finish` compares the result with what was sent.
    const copy = { body: freshCopy(input) }
    const isValid = theirs(copy.body, { parentData: copy, parentDataProperty: 'body' })
    validate.errors = theirs.errors
    if (isValid && request?.body !== undefined) request.body = finish(copy.body)
    return isValid
  }
  return receivingRequest(validate)
}

/** For the parts that cannot be bound from Fastify's validation step. */
export function bindingHook(steps: readonly BindPart[], attachValidation: boolean): preValidationHookHandler {
  function run(request: FastifyRequest, first: number, done: (error?: Error) => void): void {
    const fail = (error: unknown): void => {
      if (!attachValidation || !(error instanceof HttpError)) return done(toError(error))
      Object.assign(request, { validationError: error })
      done()
    }
    try {
      for (let index = first; index < steps.length; index++) {
        const pending = steps[index]!(request)
        if (pending !== undefined) return void pending.then(() => run(request, index + 1, done), fail)
      }
    } catch (error) {
      return fail(error)
    }
    done()
  }
  return function bindRequest(request, _reply, done) {
    run(request, 0, done)
  }
}
