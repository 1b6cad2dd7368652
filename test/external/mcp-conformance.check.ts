// The scenarios of the official suite that apply to a server of tools. The others need prompts, resources,
// completion, logging, progress, sampling, elicitation or embedded content, which no route offers.
import { Type } from '@sinclair/typebox'
import iris, { HttpError } from 'fastify-iris'
import { join } from 'node:path'
import { stripVTControlCharacters } from 'node:util'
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

/** The checks inside those scenarios that need a tool which asks its client for input, or prompts or resources. */
const NOT_FOR_TOOLS = {
  'server-stateless': [
    'sep-2575-server-rejects-undeclared-capability',
    'sep-2575-missing-capability-http-400',
    'sep-2575-http-server-no-independent-requests-on-stream',
  ],
  caching: [
    'sep-2549-prompts-list-caching-hints',
    'sep-2549-resources-list-caching-hints',
    'sep-2549-resources-templates-list-caching-hints',
  ],
}

/** The suite needs Node 22. `.ci/run` names every version that it has installed. */
async function nodeForSuite() {
  for (const node of process.env.NODE_BINARIES?.split(' ') ?? ['node'])
    if (parseInt(await output(node, ['-p', 'process.versions.node'])) >= 22) return node
}
const node = await nodeForSuite()

t.test(
  'the conformance suite',
  { skip: node === undefined && !process.env.CI && 'needs Node 22 or later in NODE_BINARIES' },
  async (t) => {
    const app = await appWith(t, iris, { mcp: true })
    const tool = (name, handler) =>
      app.get(`/${name}`, { config: { tool: { name } }, schema: { querystring: Type.Object({}) } }, handler)
    tool('test_simple_text', async () => 'This is a simple text response for testing.')
    tool('test_image_content', (_, reply) => reply.type('image/png').send(Buffer.from('\x89PNG', 'latin1')))
    tool('test_audio_content', (_, reply) => reply.type('audio/wav').send(Buffer.from('RIFF')))
    tool('test_logging_tool', async ({ log }) => (log.info('Only the server sees this'), 'Logged'))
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
        const report = stripVTControlCharacters(stdout)
        const failed = [...report.matchAll(/\[([\w-]+) *\] FAILURE/g)].map(([, check]) => check)
        const expected = NOT_FOR_TOOLS[scenario] ?? []
        t.strictSame(
          { code, failed },
          { code: expected.length > 0 ? 1 : 0, failed: expected },
          `${scenario}, ${revision}`,
        )
        t.match(report, /Passed: [1-9]/)
      }
    }
  },
)
