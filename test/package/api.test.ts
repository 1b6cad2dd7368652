import { readFileSync, writeFileSync } from 'node:fs'
import t from 'tap'
import { publicApi } from './public-api.js'

const SNAPSHOT = new URL('api.txt', import.meta.url)
const { text, undocumented } = publicApi()

t.test('the public API is as recorded. After an intended change: UPDATE_API=1 npm test', async (t) => {
  if (process.env.UPDATE_API) writeFileSync(SNAPSHOT, text)
  t.equal(text, readFileSync(SNAPSHOT, 'utf8'))
})

t.test('public functions and options have doc comments', async (t) => {
  t.strictSame(undocumented, [])
})
