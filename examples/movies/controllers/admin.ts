import { basicAuth } from 'fastify-iris'
import { config } from '../config.js'

export const admin = basicAuth({ users: { [config.user]: config.password }, realm: 'Movies', maxTries: 10 })
