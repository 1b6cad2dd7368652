import { ClientCredentialsProvider } from '@modelcontextprotocol/client'
import iris, { Controller, Tool } from 'fastify-iris'
import { exportJWK, generateKeyPair, SignJWT } from 'jose'
import t from 'tap'
import { appWith, bare, listen } from '../../support/app.js'
import { importSamples } from '../../support/docs.js'
import { connect, rawCall, REVISIONS, textOf } from '../../support/mcp.js'

@Controller('/secret')
class Secret {
  @Tool({ name: 'secret' })
  Get() {
    return { secret: 7 }
  }
}

t.test("with the manual's recipe, a client finds the authorization server and gets a token", async (t) => {
  const { bearerTokens } = await importSamples(t, 'docs/reference/mcp.md')
  const { publicKey, privateKey } = await generateKeyPair('ES256')
  const sign = (audience, expiry = '1m') =>
    new SignJWT()
      .setProtectedHeader({ alg: 'ES256' })
      .setIssuer(issuer)
      .setAudience(audience)
      .setExpirationTime(expiry)
      .sign(privateKey)

  const authority = await appWith(t, iris)
  authority.get('/keys', async () => ({ keys: [await exportJWK(publicKey)] }))
  authority.get('/.well-known/oauth-authorization-server', async () => ({
    issuer,
    authorization_endpoint: `${issuer}/authorize`,
    token_endpoint: `${issuer}/token`,
    response_types_supported: ['code'],
  }))
  authority.post('/token', async ({ body }) => ({
    access_token: await sign(body.resource),
    token_type: 'Bearer',
  }))
  const issuer = await listen(authority)

  const resource = 'https://api.example.com/mcp'
  const app = bare(t)
  const use = bearerTokens(app, resource, issuer, `${issuer}/keys`)
  await app.register(iris, { controllers: [Secret], use, mcp: { use } })
  const origin = await listen(app)
  const locally = (url, options) => fetch(String(url).replace(new URL(resource).origin, origin), options)

  for (const revision of REVISIONS) {
    const authProvider = new ClientCredentialsProvider({
      clientId: 'agent',
      clientSecret: 's',
      expectedIssuer: issuer,
    })
    const { call } = await connect(t, resource, { revision, authProvider, fetch: locally })
    t.equal(textOf(await call('secret')), '{"secret":7}')
  }

  const challenge =
    'Bearer resource_metadata="https://api.example.com/.well-known/oauth-protected-resource/mcp"'
  t.has(await app.inject(rawCall('secret')), { statusCode: 401, headers: { 'www-authenticate': challenge } })
  for (const token of ['nonsense', await sign('https://other.example/mcp'), await sign(resource, '-1m')]) {
    t.has(await app.inject(rawCall('secret', '{}', { authorization: `Bearer ${token}` })), {
      statusCode: 401,
      headers: { 'www-authenticate': `${challenge}, error="invalid_token"` },
    })
  }
  t.equal((await app.inject('/secret')).statusCode, 401)
})
