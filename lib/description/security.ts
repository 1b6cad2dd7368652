import { isDeepStrictEqual } from 'node:util'
import { describeRoute, type RouteRecord } from '../contracts/routes.js'
import { securityOf, type Security } from '../contracts/security.js'
import { IrisError } from '../core/errors.js'
import { mountParentsOf } from './endpoints.js'
import type { Json, ParameterObject, Requirement } from './model.js'

/** OpenAPI ignores a parameter of this name, and has a scheme for it. */
const AUTHORIZATION = {
  name: 'authorization',
  scheme: { type: 'apiKey', in: 'header', name: 'Authorization' },
}

function usesAuthorization({ scheme }: Pick<Security, 'scheme'>): boolean {
  if (scheme.type !== 'apiKey') return scheme.type !== 'mutualTLS'
  return scheme.in === 'header' && String(scheme.name).toLowerCase() === AUTHORIZATION.name
}

/** Finds what each route needs of a caller, and gathers the security schemes. Those `given` in the options win. */
export class SecurityReader {
  readonly schemes: Json
  readonly #firstUsers = new Map<string, RouteRecord>()

  constructor(
    private readonly given: Json = {},
    private readonly ofDocument: readonly Requirement[] = [],
  ) {
    this.schemes = { ...given }
  }

  /** The route's choices of credentials, or `undefined` if those of the document hold. */
  read(record: RouteRecord, parameters: readonly ParameterObject[]): readonly Requirement[] | undefined {
    const around = mountParentsOf(record.scope).map((scope) => ({
      scope,
      options: {} as RouteRecord['options'],
    }))
    const marks = [...around, record].flatMap(securityOf)
    const own = record.options.schema?.security
    const header = parameters.find(
      (each) => each.in === 'header' && each.name.toLowerCase() === AUTHORIZATION.name,
    )
    const isDescribed =
      own !== undefined || (marks.length > 0 ? marks.some(usesAuthorization) : this.ofDocument.length > 0)
    if (header !== undefined && !isDescribed) marks.push({ ...AUTHORIZATION, isOptional: !header.required })
    for (const mark of marks) this.#add(mark, record)
    if (own !== undefined || marks.length === 0) return own

    const needed = marks.filter(({ isOptional }) => !isOptional).map(({ name }) => name)
    const optional = new Set(marks.map(({ name }) => name).filter((name) => !needed.includes(name)))
    const choices = [...[...optional].map((name) => [...needed, name]), needed]
    return choices.map((names) => Object.fromEntries(names.map((name) => [name, []])))
  }

  #add({ name, scheme }: Security, record: RouteRecord): void {
    if (Object.hasOwn(this.given, name)) return
    const first = this.#firstUsers.get(name)
    if (first === undefined) {
      this.#firstUsers.set(name, record)
      this.schemes[name] = scheme
    } else if (!isDeepStrictEqual(this.schemes[name], scheme)) {
      throw new IrisError(
        'IRIS_OPENAPI',
        `openapi: guards of ${describeRoute(first)} and ${describeRoute(record)} describe the ` +
          `security scheme '${name}' differently. Give one of them another name.`,
      )
    }
  }
}
