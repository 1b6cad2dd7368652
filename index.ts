export { HttpError } from './lib/errors/http-error.js'
export { serverOptions } from './lib/plugin/server-options.js'
export { html, json, problem, redirect, response, status } from './lib/results/kinds.js'
export { dispatch, type Result } from './lib/results/send.js'
