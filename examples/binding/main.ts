import { mkdtemp } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import buildApp from './app.js'

const scans = await mkdtemp(join(tmpdir(), 'scans-'))
const app = await buildApp(scans)
const origin = await app.listen({ host: '127.0.0.1', port: Number(process.env.PORT || 8080) })
console.log(`Scans are saved in ${scans}. Try:
  curl ${origin}/bookings -H 'Accept: application/yaml' -d 'guest=Kim&zip=01230&from=2030-05-01&to=2030-05-03'`)
