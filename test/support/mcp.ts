import { Client, StreamableHTTPClientTransport } from '@modelcontextprotocol/client'

export const REVISIONS = ['2026-07-28', '2025-11-25']

/** The official client, connected to an endpoint. It has listed the tools, so it holds results to their schemas. */
export async function connect(t, url: string, { revision = REVISIONS[0], headers = {}, ...transport } = {}) {
  const versionNegotiation = { mode: revision === REVISIONS[0] ? { pin: revision } : 'legacy' }
  const client = new Client({ name: 'test', version: '1.0.0' }, { versionNegotiation })
  t.teardown(() => client.close())
  await client.connect(
    new StreamableHTTPClientTransport(new URL(url), { requestInit: { headers }, ...transport }),
  )
  const { tools } = await client.listTools()
  return {
    client,
    tools: Object.fromEntries(tools.map((tool) => [tool.name, tool])),
    call: (name, args = {}, options = undefined) => client.callTool({ name, arguments: args }, options),
  }
}

/** A call of the current revision, as options of `inject` or `fetch`. `args` is JSON text. */
export function rawCall(name: string, args = '{}', headers = {}) {
  const meta = JSON.stringify({
    'io.modelcontextprotocol/protocolVersion': REVISIONS[0],
    'io.modelcontextprotocol/clientCapabilities': {},
  })
  return {
    method: 'POST',
    url: '/mcp',
    headers: {
      'content-type': 'application/json',
      accept: 'application/json, text/event-stream',
      'mcp-protocol-version': REVISIONS[0],
      'mcp-method': 'tools/call',
      'mcp-name': name,
      ...headers,
    },
    body: `{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"${name}","arguments":${args},"_meta":${meta}}}`,
  }
}

export const textOf = (result) => result.content.map(({ text }) => text).join('\n')

/** Asserts a tool error whose text matches. */
export function fails(t, result, pattern, message?) {
  t.match({ isError: result.isError, text: textOf(result) }, { isError: true, text: pattern }, message)
}
