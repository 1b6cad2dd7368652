import type { FastifyInstance } from 'fastify'
import { perApp, ScopeValue } from '../compat/scopes.js'
import { groupOf } from './groups.js'
import { declaredHooks, GUARDING_HOOKS, type RouteRecord } from './routes.js'

/** What an authenticating hook says about itself, for route listings and OpenAPI. */
export interface Security {
  /** The guard's name in listings, and the key of its security scheme. */
  name: string
  /** An OpenAPI Security Scheme Object. */
  scheme: Readonly<Record<string, unknown>>
  /** Whether a caller with no credentials passes too. */
  isOptional?: boolean
  /** Called by `hosts` as a worker starts, for each route that the hook guards. A hook has no other way to see its app before a request. */
  onWorkerStart?: (app: FastifyInstance) => void
}

/** The key under which a hook carries its `Security`, or a guard class's list of them. Writers: `basic-auth`, lib/controllers. Readers: `routing`, `openapi`, `hosts`. */
export const kSecurity = Symbol('security')

type Marked = { name?: string; [kSecurity]?: Security | Security[] }

/** The hooks that guard a whole scope. Writer: `basic-auth`. Readers: `routing`, `openapi`. */
const scopeGuards = new ScopeValue<object[]>()

/** In the `config` of a health route. A probe has no credentials, so the guards of the whole app let it pass. Writer: `hosts`. */
export const kProbe = Symbol('probe')

export function isProbe(config: object | undefined): boolean {
  return config !== undefined && kProbe in config
}

/** Fastify does not show a scope's hooks, so a plugin that guards a whole scope notes its hook here. */
export function noteScopeGuard(app: FastifyInstance, hook: object): void {
  scopeGuards.set(app, [...(scopeGuards.own(app) ?? []), hook])
}

/** The marked hooks before a route's handler: those of its scopes, its groups and its own options. */
export function securityOf({ scope, options }: Pick<RouteRecord, 'scope' | 'options'>): Security[] {
  const hooks = [
    ...scopeGuards.all(scope).reverse().flat(),
    ...(groupOf.nearest(scope)?.use ?? []),
    ...GUARDING_HOOKS.flatMap((name) => declaredHooks(options, name)),
  ]
  return [...new Set(hooks.flatMap((hook) => (hook as Marked)[kSecurity] ?? []))]
}

/** The header that a security scheme reads, as a list, unless that is `Authorization` or `Cookie`. */
export function headerOfScheme(scheme: object): string[] {
  const { in: location, name } = scheme as Security['scheme']
  return location === 'header' && typeof name === 'string' ? [name] : []
}

/** The other headers by which an app knows its callers. Writers: `sessions`, `openapi`. Reader: `callerOf`. */
export const identityHeadersOf = perApp((): string[] => [])

/** The names of a route's guards, as labels for listings. */
export function guardNamesOf({ scope, guards, options }: RouteRecord): string[] {
  if (isProbe(options.config)) return []
  const hooks: Marked[] = [...scopeGuards.all(scope).reverse().flat(), ...guards]
  return hooks.map(
    ({ name, [kSecurity]: mark }) =>
      (mark === undefined || Array.isArray(mark) ? name : mark.name) || '(unnamed)',
  )
}
