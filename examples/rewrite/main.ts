import buildApp from './app.js'

const app = await buildApp()
const origin = await app.listen({ host: '127.0.0.1', port: Number(process.env.PORT || 8080) })
console.log(`Try ${origin}/seo/about, ${origin}/docs/v12/install and ${origin}/users.txt`)
