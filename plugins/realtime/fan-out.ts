import { sharedMessages } from '../../lib/contracts/shared.js'
import { descendants, type Shape } from '../../lib/schemas/shape.js'

/**
 * Makes `write` run once for a topic's message, however many clients get it. A shape with a transform is left
 * out: that is the app's code, which may show each client something else.
 */
export function oncePerMessage<Output>(
  write: (value: unknown) => Output,
  shape: Shape | undefined,
): (value: unknown) => Output {
  if (shape && [...descendants(shape)].some(({ transform }) => transform !== undefined)) return write
  const written = new WeakMap<object, Output>()
  return (value) => {
    if (!sharedMessages.has(value as object)) return write(value)
    if (!written.has(value as object)) written.set(value as object, write(value))
    return written.get(value as object)!
  }
}
