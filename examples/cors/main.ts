import { randomUUID } from 'node:crypto'
import buildApp from './app.js'

const site = process.env.SITE || 'http://localhost:3000'
const password = randomUUID()
const app = await buildApp(site, password)
const origin = await app.listen({ host: '127.0.0.1', port: Number(process.env.PORT || 8080) })
console.log(`Pages of ${site} may PUT to ${origin}/note as admin:${password}. Set SITE for another origin.`)
