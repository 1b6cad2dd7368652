import type { FastifySwaggerUiOptions } from '@fastify/swagger-ui'
import type { FastifyInstance, onRequestHookHandler } from 'fastify'
import { readFile } from 'node:fs/promises'
import { join } from 'node:path'
import { inheritLateDecorators } from '../../lib/compat/late-decorators.js'
import { FORMS_SCRIPT, registerSwaggerUi } from '../../lib/compat/swagger-ui.js'
import { basePath, proxyPrefix } from '../../lib/contracts/forwarding.js'
import { refuseLate } from '../../lib/contracts/late-plugins.js'
import { isUnlistedScope } from '../../lib/contracts/routes.js'
import { IrisError } from '../../lib/core/errors.js'
import { toList } from '../../lib/core/helpers.js'
import { BareStatus, HttpError } from '../../lib/core/http-error.js'
import { absolutePath } from '../../lib/core/options.js'
import { addressTest } from '../../lib/http/addresses.js'
import { certainAddressOf } from '../../lib/http/forwarded.js'
import type { Hook } from '../../lib/http/hooks.js'
import { splitUrl } from '../../lib/http/url.js'
import { asGuard } from '../../lib/results/guard.js'
import { infoOf } from './document.js'
import type { OpenApiOptions } from './options.js'

const HOW_TO_COPY = 'Copy the folder node_modules/@fastify/swagger-ui/static into the deployed app'

/** Without a viewport tag, a phone lays the page out for a desktop and shrinks it. */
const ADD_VIEWPORT = `document.head.append(
  Object.assign(document.createElement('meta'), { name: 'viewport', content: 'width=device-width, initial-scale=1' }),
)`

/** On a narrow screen, an operation's summary gets its own line, and a table's cells stand one above the other. */
const PHONE_STYLE = `@media (max-width: 40rem) {
  .swagger-ui .wrapper { padding: 0 10px }
  .swagger-ui .info { margin: 20px 0 }
  .swagger-ui .scheme-container { padding: 15px 0 }
  .swagger-ui .opblock .opblock-summary-path-description-wrapper { flex-direction: column; align-items: start; gap: 2px }
  .swagger-ui .opblock .opblock-summary-path { font-size: 14px }
  .swagger-ui .opblock .opblock-section-header { flex-wrap: wrap; gap: 20px 8px }
  .swagger-ui .opblock-body :is(table, tbody, tr.parameters, .parameters tr, tr.response) { display: block }
  .swagger-ui .opblock-body :is(.parameters, .response) td:not(.response-col_links) { display: block; width: auto; max-width: none; margin: 0 }
  .swagger-ui .opblock-body :is(thead, .response-col_links) { display: none }
  .swagger-ui .opblock-body :is(select, input) { min-width: 0; max-width: 100% }
  .swagger-ui .dialog-ux .modal-ux { width: calc(100% - 20px) }
}`

/** For a body of these types, which cannot be typed as text, the UI offers a file picker. */
const BINARY_TYPES = [
  'application/octet-stream',
  'application/msgpack',
  'application/x-protobuf',
  'application/protobuf',
  'image/',
  'audio/',
  'video/',
]

const BEHIND_PROXY = 'The request came through a proxy that is not trusted, or that does not name its client'

/** Serves Swagger UI and the document, in a scope of their own so that the guards cover each file. */
export async function addPages(app: FastifyInstance, path: string, options: OpenApiOptions): Promise<void> {
  // @fastify/static, which serves the UI's files, reads the route's URL in Fastify's own syntax.
  if (app.prefix.includes('{')) {
    throw new IrisError(
      'IRIS_OPENAPI',
      `openapi: the pages cannot be served under the template '${app.prefix}'. Register it outside that group, or write the parameter as ':name'.`,
    )
  }
  const files = options.uiRoot === undefined ? {} : await filesIn(absolutePath(options.uiRoot))
  const base = proxyPrefix(app)
  const hooks = [
    ...(options.allow === undefined ? [] : [onlyFrom(options.allow)]),
    ...toList<Hook>(options.guard || undefined).map(asGuard),
    redirectToPage(base, app.prefix, path),
  ]
  refuseLate(app, "The pages of 'openapi'", '@fastify/rate-limit')
  await app.register(async function pages(scope) {
    isUnlistedScope.set(scope, true)
    inheritLateDecorators(app, scope)
    // @fastify/swagger-ui adds its routes in further scopes.
    scope.addHook('onRegister', (inner) => inheritLateDecorators(app, inner))
    for (const hook of hooks) scope.addHook('onRequest', hook)
    const hasUi = await registerSwaggerUi(scope, {
      ...files,
      routePrefix: path,
      indexPrefix: base + app.prefix,
      uiConfig: { fileUploadMediaTypes: BINARY_TYPES, ...options.ui } as FastifySwaggerUiOptions['uiConfig'],
      theme: {
        title: infoOf(options).title.replace(/[&<>]/g, (character) => `&#${character.charCodeAt(0)};`),
        css: [{ filename: 'phone.css', content: PHONE_STYLE }],
        js: [{ filename: 'page.js', content: `${ADD_VIEWPORT}\n${FORMS_SCRIPT}` }],
      },
    })
    if (!hasUi) addPagesWithoutUi(scope, path)
  })
}

/** The options that make @fastify/swagger-ui take all its files from this folder. */
async function filesIn(baseDir: string): Promise<FastifySwaggerUiOptions> {
  const content = await readFile(join(baseDir, 'logo.svg')).catch((cause: unknown) => {
    const message = `openapi: the 'uiRoot' ${baseDir} does not hold the files of Swagger UI. ${HOW_TO_COPY}.`
    throw new IrisError('IRIS_OPENAPI', message, { cause })
  })
  return { baseDir, logo: { type: 'image/svg+xml', content } }
}

/** For a bundled app, which has the code of Swagger UI's plugin but not its files. */
function addPagesWithoutUi(scope: FastifyInstance, path: string): void {
  const notice =
    `For the OpenAPI document, add /json or /yaml to this address.\n\n` +
    `The files of Swagger UI are absent. ${HOW_TO_COPY}, ` +
    "and name the copy in the options of openapi: { uiRoot: 'swagger-ui' }.\n"
  const hidden = { schema: { hide: true } }
  scope.register(
    async (pages) => {
      pages.get('/', hidden, () => notice)
      pages.get('/json', hidden, () => scope.swagger())
      pages.get('/yaml', hidden, (_request, reply) =>
        reply.type('application/x-yaml').send(scope.swagger({ yaml: true })),
      )
    },
    { prefix: path },
  )
}

function onlyFrom(allow: readonly string[]): onRequestHookHandler {
  const isAllowed = addressTest("openapi: option 'allow'", allow)
  return (request, _reply, done) => {
    const address = certainAddressOf(request)
    if (address === undefined) done(new HttpError(403, BEHIND_PROXY))
    else done(isAllowed(address) ? undefined : new BareStatus(403))
  }
}

/**
 * Unless its URL ends in a slash, the page links its files by a fixed path: `base` and the prefix. That
 * is wrong under a mount or a parameter. The UI's own redirect from `static/index.html` lacks even `base`.
 */
function redirectToPage(base: string, prefix: string, path: string): onRequestHookHandler {
  const hasParameter = prefix.includes(':')
  const page = prefix.replace(/\/$/, '') + path
  return (request, reply, done) => {
    const route = request.routeOptions.url ?? ''
    if (route === `${page}/static/index.html` && basePath(request) !== '') return void reply.redirect('../')
    const isPage = route.replace(/\/$/, '') === page
    if (!isPage || (!hasParameter && basePath(request) === base)) return done()
    const [asked, search] = splitUrl(request.url)
    if (!asked.endsWith('/')) reply.redirect(`.${path.slice(path.lastIndexOf('/'))}/`)
    else if (search !== '') reply.redirect('./')
    else done()
  }
}
