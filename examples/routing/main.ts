import { randomUUID } from 'node:crypto'
import buildApp from './app.js'

const password = randomUUID()
const app = await buildApp(console.log, password)
await app.listen({ host: '127.0.0.1', port: Number(process.env.PORT || 8080) })
console.log(
  `Try /users/7, /archive/2020/02/29, /admin/routes as admin:${password}, or the host acme.localhost.`,
)
