import type { Render } from '../engine.js'
import { Fault, type Place } from '../faults.js'

type Files = Pick<ReadonlyMap<string, unknown>, 'has' | 'keys'>

export function locating(render: Render, locate: (thrown: unknown) => Fault): Render {
  return (data) => {
    try {
      return render(data)
    } catch (thrown) {
      throw locate(thrown)
    }
  }
}

/** What a stack calls the code that a template was compiled to. */
export function compiledName(file: string): string {
  return `compiled:${file.replace(/[^\w./-]/g, (character) => `%${character.charCodeAt(0).toString(16)}`)}`
}

/** A position in compiled code. */
interface Frame {
  line: number
  column: number
}

/**
 * Finds the innermost template in an error's stack, so that a page that works pays nothing. `lineAt`
 * gets that template's frames, innermost first, and gives the line in its text.
 */
export function fromStack(
  thrown: unknown,
  files: Files,
  lineAt: (file: string, frames: [Frame, ...Frame[]]) => number | undefined,
): Fault {
  const stack = thrown instanceof Error ? String(thrown.stack) : ''
  const all = [...stack.matchAll(/[ (](compiled:[\w./%-]+):(\d+):(\d+)\)?$/gm)]
  const name = all[0]?.[1]
  const file = name === undefined ? undefined : [...files.keys()].find((key) => compiledName(key) === name)
  if (file === undefined) return new Fault(thrown, undefined)
  const frames = all
    .filter((match) => match[1] === name)
    .map(([, , line, column]) => ({ line: Number(line), column: Number(column) }))
  return new Fault(thrown, { file, line: lineAt(file, frames as [Frame, ...Frame[]]) })
}

const EXCERPT = /([^\n]+):(\d+)\n(?:(?: {4}| >> | {2}> )\d+\|[^\n]*\n)+\n/y

/**
 * EJS and Pug put the place and some lines of each template on the way in front of an error's message.
 * This takes them out again, since the message of a 4xx goes to the client.
 */
export function fromExcerpts(thrown: unknown, files: Files): Fault {
  if (!(thrown instanceof Error)) return new Fault(thrown, undefined)
  const { message } = thrown
  let place: Place | undefined
  let end = (EXCERPT.lastIndex = 0)
  for (let match; (match = EXCERPT.exec(message)) !== null; end = EXCERPT.lastIndex) {
    place = files.has(match[1]!) ? { file: match[1]!, line: Number(match[2]) } : undefined
  }
  if (end > 0) Reflect.set(thrown, 'message', message.slice(end))
  return new Fault(thrown, place)
}
