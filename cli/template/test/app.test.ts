import assert from 'node:assert/strict'
import { test } from 'node:test'
import buildApp from '../src/app.js'

await test('a note can be added and read, and an empty one is refused', async (t) => {
  const app = await buildApp()
  t.after(() => app.close())
  const post = (text: string) => app.inject({ method: 'POST', url: '/notes', body: { text } })

  assert.equal((await post('Buy milk')).statusCode, 201)
  assert.deepEqual((await app.inject('/notes/1')).json(), { id: 1, text: 'Buy milk' })
  assert.equal((await post('')).statusCode, 400)
})
