// The scenarios of the official suite that apply to a server of tools. The manual's page on mcp says which do not.
import { Type } from '@sinclair/typebox'
import iris, { HttpError } from 'fastify-iris'
import { join } from 'node:path'
import t from 'tap'
import { appWith, listen } from '../support/app.js'
import { output, ROOT, run } from '../support/run.js'

const SUITE = join(ROOT, 'node_modules/@modelcontextprotocol/conformance/dist/index.js')

const OF_BOTH = [
  'tools-list',
  'tools-call-simple-text',
  'tools-call-image',
  'tools-call-audio',
  'tools-call-error',
  'server-sse-multiple-streams',
  'dns-rebinding-protection',
]
const SCENARIOS = {
  '2025-11-25': ['server-initialize', 'server-session-lifecycle', 'ping', ...OF_BOTH],
  '2026-07-28': ['server-stateless', 'http-header-validation', 'caching', ...OF_BOTH],
}

/** The suite needs Node 22. `.ci/run` names every version that it has installed. */
async function nodeForSuite() {
  for (const node of process.env.NODE_BINARIES?.split(' ') ?? ['node'])
    if (parseInt(await output(node, ['-p', 'process.versions.node'])) >= 22) return node
}
const node = await nodeForSuite()

t.test(
  'the conformance suite',
  { skip: node === undefined && 'needs Node 22 or later in NODE_BINARIES' },
  async (t) => {
    const app = await appWith(t, iris, { mcp: true })
    const tool = (name, handler) =>
      app.get(`/${name}`, { config: { tool: { name } }, schema: { querystring: Type.Object({}) } }, handler)
    tool('test_simple_text', async () => 'This is a simple text response for testing.')
    tool('test_image_content', (_, reply) => reply.type('image/png').send(Buffer.from('\x89PNG', 'latin1')))
    tool('test_audio_content', (_, reply) => reply.type('audio/wav').send(Buffer.from('RIFF')))
    tool('test_error_handling', () => Promise.reject(new HttpError(409, 'It fails on purpose')))
    const url = `${await listen(app)}/mcp`

    for (const [revision, scenarios] of Object.entries(SCENARIOS)) {
      for (const scenario of scenarios) {
        const { code, stdout } = await run(node, [
          SUITE,
          'server',
          '--url',
          url,
          '--scenario',
          scenario,
          '--spec-version',
          revision,
        ])
        t.match(
          { code, stdout },
          { code: 0, stdout: /Passed: \d+\/\d+, 0 failed/ },
          `${scenario}, ${revision}`,
        )
      }
    }
  },
)
