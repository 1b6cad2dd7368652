// The parts of OpenAPI 3.1 that describe routes, and what they are written from.
import type { RouteRecord } from '../contracts/routes.js'
import type { Form } from '../schemas/dialects/index.js'
import type { Shape } from '../schemas/shape.js'

export type Json = Record<string, unknown>

/**
 * In a schema: what JSON's type stands for. One of `date`, `bigint`, `bytes` and `upload`, or the unit of a Unix time.
 * No document shows it, since JSON has no symbols.
 */
export const kValueKind = Symbol.for('fastify-iris.kind')

export interface ParameterObject extends Json {
  name: string
  in: 'path' | 'query' | 'header' | 'cookie'
  required: boolean
  /** A value that is sent as JSON text has `content` in its place. */
  schema?: Json
  content?: Content
}

export type Content = Record<string, Json & { schema?: Json }>

export interface ResponseObject extends Json {
  description: string
  content?: Content
}

export type Requirement = Readonly<Record<string, readonly string[]>>

export interface Operation extends Json {
  operationId?: string
  summary?: string
  description?: string
  tags?: readonly string[]
  parameters: ParameterObject[]
  requestBody?: Json & { required: boolean; content: Content }
  responses: Record<string, ResponseObject>
  security?: readonly Requirement[]
}

export interface PathParameter {
  name: string
  /** Its name in `request.params`. */
  key: string
  schema: Json
  /** What the route answers to a value that it refuses. */
  status?: number
}

export interface Path {
  /** In OpenAPI's syntax. */
  text: string
  parameters: PathParameter[]
}

/** A route at one of its methods and paths. */
export interface DescribedRoute {
  record: RouteRecord
  method: string
  path: Path
}

/** What a schema is written for. */
export interface Usage {
  /** A `patch` is the body of a PATCH, whose optional fields get no default. Default: `'request'`. */
  purpose?: 'request' | 'patch' | 'response'
  /** A component serves requests and responses alike where it can, so its fields with a default are optional. */
  isComponent?: boolean
  /** For the formats that cannot carry a file. */
  withoutFiles?: boolean
}

export interface OperationContext extends DescribedRoute {
  /** Reads one of the route's schemas. A response takes the form `output`. */
  shapeOf: (schema: unknown, form?: Form) => Shape
  /** Gives a shape's JSON Schema, and adds the components that it needs. */
  write: (shape: Shape, usage?: Usage) => Json
  /** Gives the route's security, and adds the schemes that it needs. */
  securityFor: (parameters: readonly ParameterObject[]) => Operation['security']
}
