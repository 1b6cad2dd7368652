import { perApp } from '../compat/scopes.js'

/** By token: what gives a service of our plugins to a class that asks for it. Writer: `topics`. Reader: `mvc`. */
export const builtInServicesOf = perApp(() => new Map<object, () => unknown>())

/** A singleton that says whether it can do its work. The signal aborts when it has taken too long. */
export interface HealthChecked {
  onHealthCheck(signal: AbortSignal): unknown
}

/** The singletons that have a health check, with their names. Writer: `mvc`, through its injector. Reader: `hosts`. */
export const healthChecksOf = perApp(() => new Map<HealthChecked, string>())

/** The variable that the command sets for the process in which it loads an app. */
export const DESCRIBE_VARIABLE = 'FASTIFY_IRIS_DESCRIBE'

/** Whether the app is loaded only for its routes, and so starts nothing. Readers: the injector, controllers, `routing`, and plugins with a store. */
export function isOnlyDescribed(): boolean {
  return process.env[DESCRIBE_VARIABLE] === '1'
}

/** The root's decorator that gives the app's description. The command may be of another copy of the library. Writer: `routing`. */
export const kDescribe = Symbol.for('fastify-iris.describe')
