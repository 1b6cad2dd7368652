import { sharedMessages } from '../../lib/contracts/shared.js'
import { memoized } from '../../lib/core/helpers.js'
import { descendants, type Shape } from '../../lib/schemas/shape.js'

/**
 * Makes `write` run once for a topic's message, however many clients get it. A shape with a transform is left
 * out: that is the app's code, which may show each client something else.
 */
export function oncePerMessage<Output extends NonNullable<unknown>>(
  write: (value: unknown) => Output,
  shape: Shape | undefined,
): (value: unknown) => Output {
  if (shape && [...descendants(shape)].some(({ transform }) => transform !== undefined)) return write
  const writeOnce = memoized<object, Output>(write)
  return (value) => (sharedMessages.has(value as object) ? writeOnce(value as object) : write(value))
}
