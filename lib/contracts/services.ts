import { perApp } from '../compat/scopes.js'

/** By token: what gives a service of our plugins to a class that asks for it. Writer: `topics`. Reader: `mvc`. */
export const builtInServicesOf = perApp(() => new Map<object, () => unknown>())

/** A singleton that says whether it can do its work. The signal aborts when it has taken too long. */
export interface HealthChecked {
  onHealthCheck(signal: AbortSignal): unknown
}

/** The singletons that have a health check, with their names. Writer: `mvc`, through its injector. Reader: `hosts`. */
export const healthChecksOf = perApp(() => new Map<HealthChecked, string>())
