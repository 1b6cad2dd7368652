import { hostsSchema, loadConfig } from 'fastify-iris'
import buildApp from './app.js'

const { listen, ...options } = loadConfig(process.argv[2] ?? 'examples/hosts/hosts.yml', hostsSchema)
const app = await buildApp(options)
await app.run(...listen)
