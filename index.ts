export { default, default as iris, type IrisOptions } from './iris.js'

export { loadConfig, loadEnv, type ConfigOptions } from './lib/config/load.js'
export type { AfterActivation, BeforeActivation } from './lib/controllers/activate.js'
export {
  Body,
  Cookie,
  createArgument,
  Header,
  Inject,
  Input,
  Param,
  Params,
  Query,
  Req,
  Res,
} from './lib/controllers/arguments.js'
export { combine } from './lib/controllers/combine.js'
export { Controller, type ControllerOptions } from './lib/controllers/controller.js'
export {
  All,
  Any,
  Args,
  Around,
  Connect,
  Delete,
  Get,
  Head,
  Options,
  Patch,
  Post,
  Produces,
  Put,
  Returns,
  Route,
  Trace,
  Use,
} from './lib/controllers/decorators.js'
export type { Guard } from './lib/controllers/guard-classes.js'
export type { Outcome } from './lib/controllers/steps.js'
export type { Call, Interceptor } from './lib/controllers/interceptors.js'
export { createContainer } from './plugins/mvc/create-container.js'
export type { Module } from './plugins/mvc/options.js'
export { Parts, type PartsLimits } from './lib/controllers/parts.js'
export type { Argument } from './lib/controllers/sources.js'
export { HttpError, ValidationError } from './lib/core/http-error.js'
export type { Problem } from './lib/http/problem.js'
export type { Hook } from './lib/http/hooks.js'
export { checkPreconditions } from './lib/http/versions.js'
export { Injectable } from './lib/injection/injectable.js'
export { provide } from './lib/injection/provide.js'
export type { Provider } from './lib/injection/recipes.js'
export { LOGGER, REPLY, REQUEST, token, type Token } from './lib/injection/token.js'
export type { PathTypes } from './lib/paths/value-types.js'
export { serverOptions } from './plugins/problems/server-options.js'
export { html, json, redirect, response, status } from './lib/results/kinds.js'
export { problem } from './plugins/problems/send.js'
export { dispatch, type Result } from './lib/results/send.js'
export { Refine, Upload } from './lib/schemas/dialects/index.js'
export type { UploadedFile } from './lib/http/uploaded-file.js'
export { basicAuth } from './plugins/basic-auth/guard.js'
export { serveFiles } from './plugins/files/serve-files.js'
export { file } from './plugins/files/result.js'
export { Idempotent } from './plugins/idempotency/decorator.js'
export { Tool } from './plugins/mcp/decorator.js'
export { Connection, Events, Socket } from './plugins/realtime/decorators.js'
export type { ServerEvent } from './plugins/realtime/event-text.js'
export { events } from './plugins/realtime/events.js'
export type { SessionStore } from './plugins/sessions/options.js'
export { Session, type SessionData } from './plugins/sessions/session.js'
export { TOPICS, TopicGap, type Topics } from './plugins/topics/index.js'
export { view } from './plugins/views/render.js'
export { hostsSchema, ngrok, type Host, type HostAddress, type Tunnel } from './plugins/hosts/index.js'

// With `declaration: true`, the compiler must be able to name what a user's exported method or constant gives.
export type { Injection } from './lib/controllers/arguments.js'
export type { CheckedDecorator } from './lib/controllers/checks.js'
export type { ClassOrMethodDecorator, EventsDecorator, RouteDecorator } from './lib/controllers/decorators.js'
export type { DataResult, EventsResult, PlainResult } from './lib/results/send.js'
export type { SchemaOf } from './lib/schemas/dialects/index.js'
export type { ToolDecorator } from './plugins/mcp/decorator.js'
export type { StandaloneContainer } from './plugins/mvc/create-container.js'
export type { ConnectionFor } from './plugins/realtime/connection.js'
