import { isThenable } from '../core/helpers.js'

/**
 * A value that is not there yet. Work goes on at once with any other value, so a request with nothing
 * to wait for makes no promise. The value is boxed because a promise would take a Fastify reply,
 * which has a `then`, for another promise.
 */
export class Pending {
  /** What user code promised is no thenable once it is there, and needs no box. */
  constructor(
    private readonly promise: Promise<unknown>,
    private readonly isBoxed = true,
  ) {}

  get boxed(): Promise<[unknown]> {
    return this.isBoxed ? (this.promise as Promise<[unknown]>) : this.promise.then((value) => [value])
  }

  /** A promise's `then`, under a name that `await` does not follow. */
  when<Next>(
    onValue: (value: unknown) => Next | Promise<Next>,
    onError?: (error: unknown) => Next | Promise<Next>,
  ): Promise<Next> {
    return this.promise.then(this.isBoxed ? (boxed) => onValue((boxed as [unknown])[0]) : onValue, onError)
  }

  /** Like `when`, but the callbacks may give a `Pending`, and so does this. `onValue` is also given `context`. */
  chain<Value, Context>(
    onValue: (value: Value, context: Context) => unknown,
    onError?: (error: unknown) => unknown,
    context?: Context,
  ): Pending {
    const proceed = (value: unknown): ReturnType<typeof box> => box(onValue(value as Value, context!))
    return new Pending(this.when(proceed, onError && ((error) => box(onError(error)))))
  }
}

export function box(value: unknown): [unknown] | Promise<[unknown]> {
  return value instanceof Pending ? value.boxed : [value]
}

/** What user code returned, as `Pending` if it is a promise. */
export function awaited(value: unknown): unknown {
  return isThenable(value) ? new Pending(Promise.resolve(value), false) : value
}

/** Calls `next` with the value: at once, or when it is there. With `context`, a request need not make a closure. */
export function after<Value, Context>(
  value: unknown,
  next: (value: Value, context: Context) => unknown,
  context?: Context,
): unknown {
  return value instanceof Pending ? value.chain(next, undefined, context) : next(value as Value, context!)
}

/** The values of the readers, as a list or a pending one. Each starts when the one before it is there. */
export function readAll<Context>(
  readers: readonly ((context: Context) => unknown)[],
  context: Context,
  // An empty list would take room for 17 values at its first `push`.
  values: unknown[] = new Array(readers.length),
  start = 0,
): unknown {
  for (let index = start; index < readers.length; index++) {
    const value = readers[index]!(context)
    if (value instanceof Pending) return readAfter(value, readers, context, values, index)
    values[index] = value
  }
  return values
}

/** Apart from `readAll`, where a closure would make V8 allocate its variables at every call. */
function readAfter<Context>(
  pending: Pending,
  readers: readonly ((context: Context) => unknown)[],
  context: Context,
  values: unknown[],
  index: number,
): unknown {
  return after(pending, (settled) => readAll(readers, context, values.with(index, settled), index + 1))
}
