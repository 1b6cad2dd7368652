import { constants } from 'node:os'

const SIGNALS = ['SIGINT', 'SIGTERM'] as const

/** Under `npm start`, one Ctrl+C arrives twice: from the terminal, and passed on by npm. */
const ECHO_MS = 100

/** How long the process may take to end by itself, which lets logs flush. */
const EXIT_MS = 1000

/** The apps of a process share its listeners, so that the process ends after the last of them. */
const stops = new Set<() => Promise<unknown>>()
let firstSignalAt: number | undefined

function onSignal(signal: (typeof SIGNALS)[number]): void {
  if (firstSignalAt !== undefined) {
    if (performance.now() - firstSignalAt > ECHO_MS) process.exit(128 + constants.signals[signal])
    return
  }
  firstSignalAt = performance.now()
  void Promise.allSettled([...stops].map((stop) => stop())).then((results) => {
    firstSignalAt = undefined
    if (results.some(({ status }) => status === 'rejected')) process.exitCode = 1
    // A program with a listener of its own decides for itself when it ends.
    if (process.listenerCount(signal) === 0) exitSoon()
  })
}

/** Ends the process even if a timer or socket of the user's would keep it alive. */
export function exitSoon(): void {
  setTimeout(() => process.exit(), EXIT_MS).unref()
}

/** Calls `stop` on SIGINT or SIGTERM. Gives the function that ends this. */
export function stopOnSignals(stop: () => Promise<unknown>): () => void {
  if (stops.size === 0) for (const signal of SIGNALS) process.on(signal, onSignal)
  stops.add(stop)
  return () => {
    stops.delete(stop)
    if (stops.size === 0) for (const signal of SIGNALS) process.off(signal, onSignal)
  }
}
