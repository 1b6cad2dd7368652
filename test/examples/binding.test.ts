import { readFileSync } from 'node:fs'
import t from 'tap'
import buildApp from '../../examples/build/binding/app.js'
import { FORM, part, parts, post } from '../plugins/binding/support.js'

t.test('the binding example takes and answers a booking in several formats', async (t) => {
  const scans = t.testdir()
  const app = await buildApp(scans)
  t.teardown(() => app.close())
  const stay = { guest: 'Kim', zip: '01230', from: '2030-05-01', to: '2030-05-03' }
  const fields = Object.entries(stay)

  const yaml = fields.map((field) => field.join(': ')).join('\n')
  const asXml = await post(app, '/bookings', yaml, 'application/yaml', { accept: 'application/xml' })
  t.equal(asXml.statusCode, 201)
  t.match(asXml.body, '<booking><guest>Kim</guest><zip>01230</zip><from>2030-05-01</from>')

  const form = parts(
    ...fields.map(([key, value]) => part(key, value)),
    part('passport', 'scan', 'kim.png', 'image/png'),
  )
  t.strictSame((await post(app, '/bookings', form, FORM)).json(), { ...stay, extras: [], savedAs: 'kim.png' })
  t.equal(readFileSync(`${scans}/kim.png`, 'utf8'), 'scan')
  t.match((await post(app, '/bookings', { ...stay, to: stay.from })).json().errors, [{ pointer: '/to' }])
})
