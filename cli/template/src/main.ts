import buildApp from './app.js'
import { env } from './env.js'

const { HOST, PORT } = env

const app = await buildApp()
await app.run(HOST.includes(':') ? `[${HOST}]:${PORT}` : `${HOST}:${PORT}`)
