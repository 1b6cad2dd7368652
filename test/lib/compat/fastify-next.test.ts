// Runs every contract test again, with the next major version of Fastify in the place of `fastify`.
// Runs alone: it changes how modules resolve.
import { readdirSync } from 'node:fs'
import module from 'node:module'
import t from 'tap'

const skip =
  module.registerHooks === undefined && 'Fastify 6 does not run on this Node; .ci/run has later ones'

// The imports queue their tests behind this one, which keeps tap from ending before they have.
t.test('the other files load with Fastify 6', { skip }, async (t) => {
  module.registerHooks({
    resolve: (specifier, context, next) =>
      next(specifier === 'fastify' ? 'fastify-next' : specifier, context),
  })
  const { bare } = await import('../../support/app.js')
  t.match(bare(t).version, /^6\./)
  for (const name of readdirSync(new URL('.', import.meta.url)))
    if (name !== 'fastify-next.test.ts') await import(`./${name}`)
})
