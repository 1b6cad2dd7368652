import type { FastifyRequest, preValidationHookHandler, SafePromiseLike } from 'fastify'
import { receivingRequest } from '../../lib/compat/route-schemas.js'
import { toAjvError, type AjvError } from '../../lib/core/ajv-errors.js'
import { toError } from '../../lib/core/errors.js'
import { HttpError } from '../../lib/core/http-error.js'
import { ValidationFailure } from '../../lib/schemas/bind/binder.js'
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
 * route a hook. `request.validateInput` hands it no request, and gets the verdict of `check`.
 */
export function validatorFor(check: (value: unknown) => unknown, bind?: BindPart): Validator {
  const validate: Validator = (value, context) => {
    if (context === undefined || bind === undefined) {
      const outcome = check(value)
      validate.errors = outcome instanceof ValidationFailure ? outcome.issues.map(toAjvError) : undefined
      return validate.errors === undefined
    }
    try {
      const pending = bind(context.parentData)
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

/** For a part that cannot be bound from Fastify's validation step. */
export function bindingHook(bind: BindPart, attachValidation: boolean): preValidationHookHandler {
  return function bindRequest(request, _reply, done) {
    const fail = (error: unknown): void => {
      if (!attachValidation || !(error instanceof HttpError)) return done(toError(error))
      Object.assign(request, { validationError: request.validationError ?? error })
      done()
    }
    try {
      const pending = bind(request)
      if (pending !== undefined) return void pending.then(() => done(), fail)
    } catch (error) {
      return fail(error)
    }
    done()
  }
}
