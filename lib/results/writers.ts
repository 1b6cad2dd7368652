import type { RouteOptions } from 'fastify'
import { ScopeValue } from '../plugin/state.js'
import type { DataWriter } from './send.js'

/** Set by `negotiation`: the writer for a route's data, by the formats in its `config.produces`. */
export const dataWriterOf = new ScopeValue<(route: RouteOptions) => DataWriter>()
