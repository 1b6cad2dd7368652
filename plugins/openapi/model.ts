// The parts of OpenAPI 3.1 that are put together here.

export type Json = Record<string, unknown>

export interface Parameter extends Json {
  name: string
  in: 'path' | 'query' | 'header' | 'cookie'
  required: boolean
  schema: Json
}

export type Content = Record<string, Json & { schema?: Json }>

export interface Response extends Json {
  description: string
  content?: Content
}

export type Requirement = Readonly<Record<string, readonly string[]>>

export interface Operation extends Json {
  operationId?: string
  summary?: string
  description?: string
  tags?: readonly string[]
  parameters: Parameter[]
  requestBody?: Json & { required: boolean; content: Content }
  responses: Record<string, Response>
  security?: readonly Requirement[]
}
