import buildApp from './app.js'
import { config, LOCAL_PASSWORD } from './config.js'

const { host, port, user, password } = config
const app = await buildApp()
await app.run(host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`)

const secret = password ? 'the password in ADMIN_PASSWORD' : `the password '${LOCAL_PASSWORD}'`
console.log(`Writes need the user '${user}' and ${secret}. Set ADMIN_USER and ADMIN_PASSWORD to change them.`)
