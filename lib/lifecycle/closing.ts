import { setMaxListeners } from 'node:events'
import { perApp } from '../plugin/state.js'

/** Aborted when the app stops accepting requests, which tells long-lived streams to end. */
export const closing = perApp(() => {
  const controller = new AbortController()
  setMaxListeners(0, controller.signal)
  return controller
})
