/**
 * A mistake in the program or its configuration, as opposed to a bad request. The message names the
 * place and the fix; `docs/reference/errors.md` lists every code.
 */
export class IrisError extends Error {
  override readonly name = 'IrisError'

  constructor(
    readonly code: `IRIS_${string}`,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options)
  }
}

/** Stands for its `cause`, a thrown value that is no `Error`. */
export class ThrownValue extends Error {
  constructor(cause: unknown) {
    super('A value that is not an Error was thrown', { cause })
  }
}

/** JavaScript can throw anything, and `reply.send` would answer 200 with whatever is not an `Error`. */
export function toError(thrown: unknown): Error {
  return thrown instanceof Error ? thrown : new ThrownValue(thrown)
}

/** The message of whatever was thrown. */
export function messageOf(thrown: unknown): string {
  return thrown instanceof Error ? thrown.message : String(thrown)
}
