import type { FastifyInstance } from 'fastify'
import { ObjectCounter } from '../../lib/codecs/codec.js'
import { readJson } from '../../lib/codecs/json.js'
import { compilerOf } from '../../lib/contracts/binding.js'
import { ownNotices } from '../../lib/contracts/responses.js'
import { HttpError } from '../../lib/core/http-error.js'
import { stringifyData } from '../../lib/core/data.js'
import { PendingValidation, ValidationFailure } from '../../lib/schemas/bind/binder.js'
import { alternatives } from '../../lib/schemas/shape.js'
import { oncePerMessage } from './fan-out.js'
import type { MessageSchemas } from './options.js'

/** Turns one route's frames into messages and back. */
export interface MessageCodec {
  /** It throws an `HttpError` for a message that does not fit. While an async rule runs, it gives a `PendingValidation`. */
  read: (bytes: Buffer, isBinary: boolean) => unknown
  write: (message: unknown) => string | Uint8Array
}

const toPlainJson = oncePerMessage(stringifyData, undefined)

/** It throws for a schema that cannot work. */
export function codecFor(
  { receives, sends }: MessageSchemas,
  scope: FastifyInstance,
  place: string,
): MessageCodec {
  const compiler = compilerOf.nearest(scope)!
  const codec: MessageCodec = {
    read: (bytes, isBinary) => (isBinary ? bytes : bytes.toString()),
    write: (message) =>
      typeof message === 'string' || message instanceof Uint8Array ? message : toPlainJson(message),
  }
  if (receives !== undefined) {
    const binder = compiler.binder(receives, `'receives' of ${place}`, scope)
    const { onProtoPoisoning: protoAction = 'error', onConstructorPoisoning: constructorAction = 'error' } =
      scope.initialConfig
    const settings = { limits: compiler.limits, poisoning: { protoAction, constructorAction } }
    codec.read = (bytes, isBinary) => {
      const budget = (): ObjectCounter =>
        new ObjectCounter(binder.maxObjects(Math.max(bytes.length, 2 ** 20)))
      const value = isBinary
        ? binder.bind(bytes, 'typed', true)
        : binder.bind(readJson(bytes.toString(), settings).tree, 'json', true, budget)
      return value instanceof PendingValidation
        ? new PendingValidation(value.outcome.then(messageOrThrow))
        : messageOrThrow(value)
    }
  }
  if (sends !== undefined) {
    const name = `'sends' of ${place}`
    const shape = compiler.outputShape(sends, name, scope)
    const toJson = oncePerMessage(compiler.jsonWriter(sends, name, scope), shape)
    const takesBytes = alternatives(shape).some(({ kind }) => kind === 'bytes')
    codec.write = (message) => {
      if (ownNotices.has(message as object)) return stringifyData(message)
      return takesBytes && message instanceof Uint8Array ? message : toJson(message)
    }
  }
  return codec
}

function messageOrThrow(outcome: unknown): unknown {
  if (!(outcome instanceof ValidationFailure)) return outcome
  const { pointer, message } = outcome.issues[0]!
  throw new HttpError(400, `Invalid message${pointer && ` ${pointer}`}: ${message}`)
}
