import type {
  FastifyInstance,
  FastifyPluginAsync,
  FastifyPluginCallback,
  FastifyReply,
  FastifyRequest,
} from 'fastify'
import type { Readable } from 'node:stream'
import { changeUrl } from '../../lib/compat/raw-request.js'
import { basePath, strippedPrefixes } from '../../lib/contracts/forwarding.js'
import { appMountOf, pluginMountOf } from '../../lib/contracts/groups.js'
import { closing } from '../../lib/contracts/lifecycle.js'
import { kUnlisted } from '../../lib/contracts/routes.js'
import { IrisError } from '../../lib/core/errors.js'
import { pathReader, splitUrl } from '../../lib/http/url.js'
import { parseTemplate } from '../../lib/paths/template.js'
import { checkPrefix } from './groups.js'
import { copyRequest, redispatch, withoutFraming } from './redispatch.js'

export type Mountable =
  Pick<FastifyInstance, 'ready' | 'printRoutes'> | FastifyPluginAsync | FastifyPluginCallback

type Fail = (problem: string) => never

/** The streams that a `preParsing` hook of the parent has put in place of a request's own. */
const replacedBodies = new WeakMap<FastifyRequest, Readable>()

/** `app.mount` */
export function mount(
  this: FastifyInstance,
  prefix: string,
  child: Mountable,
  options?: unknown,
): FastifyInstance {
  checkPrefix(`mount('${prefix}')`, prefix)
  const fail: Fail = (problem) => {
    throw new IrisError('IRIS_MOUNT', `mount('${prefix}'): ${problem}`)
  }
  if (options !== undefined) fail("it takes no options. To guard the child, mount it in a group with 'use'.")
  if (typeof child !== 'function' && typeof (child as FastifyInstance | undefined)?.routing !== 'function')
    fail('the child must be a Fastify instance or a plugin.')

  const mounted = async (scope: FastifyInstance): Promise<void> => {
    if (typeof child === 'function') {
      pluginMountOf.set(scope, { parent: this, prefix: scope.prefix })
      await scope.register(child)
    } else {
      linkLifecycle(scope, this, child as FastifyInstance, fail)
      routeTo(scope, child as FastifyInstance)
    }
  }
  this.register(mounted, { prefix: prefix.replace(/\/$/, '') })
  return this
}

/** The child is reached through routes of the parent, so the parent's hooks run first, up to `preHandler`. */
function routeTo(scope: FastifyInstance, child: FastifyInstance): void {
  const depth = parseTemplate(scope.prefix).length
  const readPath = pathReader(scope)

  function enterChild(request: FastifyRequest, reply: FastifyReply): void {
    const parts = readPath(request.url).split('/')
    const url = `/${parts.slice(depth).join('/')}${splitUrl(request.url)[1]}`
    const body = replacedBodies.get(request)
    changeUrl(request, url)
    // Fastify keeps what a hook has assigned to `request.headers` apart from the raw headers, which the child reads.
    Object.assign(request.raw.headers, request.headers)
    const raw =
      body === undefined
        ? request.raw
        : copyRequest(reply, { ...withoutFraming(request.raw.headers), 'transfer-encoding': 'chunked' }, body)
    strippedPrefixes.set(raw, basePath(request) + parts.slice(0, depth).join('/'))
    redispatch(reply, child, raw)
  }

  // The body stays in its stream for the child.
  scope.removeAllContentTypeParsers()
  scope.addContentTypeParser('*', (request, payload, done) => {
    if (payload !== request.raw) replacedBodies.set(request, payload)
    done(null)
  })
  const options = { config: { [kUnlisted]: true }, schema: { hide: true } }
  if (scope.prefix !== '') scope.all('', options, enterChild)
  scope.all('/*', options, enterChild)
}

/** Makes the child start and close with its parent. */
function linkLifecycle(
  scope: FastifyInstance,
  parent: FastifyInstance,
  child: FastifyInstance,
  fail: Fail,
): void {
  if (appMountOf(child).mount !== undefined)
    fail('the child is mounted already. Make one instance for each mount.')
  if (isMountedIn(parent, child)) fail('an app cannot be mounted inside itself.')
  try {
    child.addHook('preClose', async () => closing(child).abort())
  } catch {
    fail('the child has started already. Mount it before calling its ready(), inject() or listen().')
  }
  appMountOf(child).mount = { parent, prefix: scope.prefix, scope }
  appMountOf(scope).children.push(child)

  closing(scope).signal.addEventListener('abort', () => closing(child).abort())
  scope.addHook('preClose', async () => closing(child).abort())
  scope.addHook('onReady', async () => void (await child.ready()))
  scope.addHook('onClose', async () => child.close())
}

function isMountedIn(app: FastifyInstance, outer: FastifyInstance): boolean {
  const { mount } = appMountOf(app)
  return app.server === outer.server || (mount !== undefined && isMountedIn(mount.parent, outer))
}
