import buildApp from './app.js'

const app = await buildApp(process.env.UPLOADS_FOLDER || undefined)
await app.run(`127.0.0.1:${process.env.PORT || 8080}`)
