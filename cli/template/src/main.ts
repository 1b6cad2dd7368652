import './env.js'
import buildApp from './app.js'

const { HOST = '127.0.0.1', PORT = '8080' } = process.env

const app = await buildApp()
await app.run(HOST.includes(':') ? `[${HOST}]:${PORT}` : `${HOST}:${PORT}`)
