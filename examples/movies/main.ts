import buildApp from './app.js'
import { config } from './config.js'

const { host, port, user, password } = config
const app = await buildApp()
await app.run(host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`)

const secret = process.env.ADMIN_PASSWORD ? 'the password in ADMIN_PASSWORD' : `the password '${password}'`
console.log(`Writes need the user '${user}' and ${secret}. Set ADMIN_USER and ADMIN_PASSWORD to change them.`)
