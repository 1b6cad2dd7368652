import { connect } from 'node:net'

export interface Exchange {
  /** Of the last response, or 0 if the server closed the connection without one. */
  status: number
  /** All that came back, one character for each byte. */
  text: string
  hung: boolean
}

/**
 * Sends bytes to a loopback port, and reads until the server closes. `halfClose` ends our side after
 * the bytes, and `abandon` resets the connection instead. A server may close while we still write.
 */
export function exchange(
  port: number,
  bytes: string | Buffer,
  { halfClose = false, abandon = false, patience = 30_000 } = {},
): Promise<Exchange> {
  return new Promise((resolve) => {
    let text = ''
    let hung = false
    const socket = connect(port, '127.0.0.1').setEncoding('latin1')
    socket.write(bytes, 'latin1', () => {
      if (abandon) socket.resetAndDestroy()
      else if (halfClose) socket.end()
    })
    socket.setTimeout(patience, () => ((hung = true), socket.destroy()))
    socket.on('data', (chunk) => (text += chunk))
    socket.on('error', () => undefined)
    socket.on('close', () => resolve({ status: statusesIn(text).at(-1) ?? 0, text, hung }))
  })
}

export function statusesIn(text: string): number[] {
  return Array.from(text.matchAll(/HTTP\/1\.1 (\d{3}) /g), ([, status]) => Number(status))
}

/** Calls `work` with each number below `count`, `lanes` at a time. */
export async function inLanes(count: number, lanes: number, work: (index: number) => Promise<void>) {
  let next = 0
  await Promise.all(
    Array.from({ length: lanes }, async () => {
      while (next < count) await work(next++)
    }),
  )
}
