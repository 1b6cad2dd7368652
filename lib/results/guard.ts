import type {
  FastifyInstance,
  FastifyReply,
  FastifyRequest,
  onRequestHookHandler,
  RouteShorthandOptions,
} from 'fastify'
import { isAsyncFunction } from 'node:util/types'
import { afterOnRoute, wrapAddedHooks } from '../compat/guarded-scope.js'
import { countAgain, limiterFlagsOf } from '../compat/plugin-state.js'
import { watchReply } from '../compat/reply-send.js'
import { ScopeValue } from '../compat/scopes.js'
import { IrisError, toError } from '../core/errors.js'
import { isRecord, isThenable, named, onNewApp, toList } from '../core/helpers.js'
import { BareStatus, HttpError } from '../core/http-error.js'
import { whenDone, type Hook } from '../http/hooks.js'
import { isResponse } from './fetched.js'
import { dispatch, sendResult, type Result } from './send.js'

type HookGiving<Value> = (
  this: FastifyInstance,
  ...args: Parameters<Hook>
) => Value | FastifyReply | Promise<Value | FastifyReply>

/** What never lets a request through. */
type Refusal = false | null | Result | Error | Response | FastifyReply

type Present = boolean | null | string | number | bigint | (object & { call?: never; then?: never })

/** A hook that may refuse by what it returns. It has the rules of `GuardCheck`, for a type with no parameter. */
export type GuardHook = HookGiving<Present> | HookGiving<void | Refusal>

type AnyHook = (this: FastifyInstance, ...args: unknown[]) => unknown
type Done = (error?: Error | null, payload?: unknown) => void
type Wrap = (hook: AnyHook, arity: number) => AnyHook

/** The hooks that run before the handler, and how many arguments of each come before `done`. */
const ARITY_OF_HOOK: Record<string, number> = { onRequest: 2, preParsing: 3, preValidation: 2, preHandler: 2 }

/** The hooks that this file has made, which need no further wrapping. */
const wrappers = new WeakSet<AnyHook>()

const isHonouring = new ScopeValue<true>()

/** Makes a hook safe to use as an `onRequest` guard: it may be synchronous, and may refuse by what it returns. */
export function asGuard(hook: Hook): onRequestHookHandler {
  return honouringRefusals(hook as AnyHook, 2, false)
}

/** Lets the hooks in the options of a controller's route or a socket refuse as guards do. */
export function honourRefusals(route: RouteShorthandOptions): void {
  wrapRouteHooks(route, (hook, arity) => honouringRefusals(hook, arity, true))
}

/** Lets the later hooks of a scope, and those of its routes, refuse with one of our results, which Fastify would ignore. */
export function honourResultsIn(scope: FastifyInstance): void {
  isHonouring.set(scope, true)
  scope.addHook('onRoute', (route) => wrapRouteHooks(route, honouringResults))
  wrapAddedHooks(scope, wrapAddedHook)
}

// A hook may be declared before any plugin of ours has loaded, as after a `register` with no `await`.
onNewApp((app) => {
  wrapAddedHooks(app, wrapAddedHook)
  app.addHook('onRoute', function (route) {
    if (isHonouring.nearest(this) || !Object.keys(ARITY_OF_HOOK).some((name) => name in route)) return
    // Later, so that the app's own `onRoute` hooks see the route's hooks as they were written.
    afterOnRoute(this, () => wrapRouteHooks(route, honouringResults))
  })
})

function wrapAddedHook(name: string, hook: AnyHook): AnyHook {
  return Object.hasOwn(ARITY_OF_HOOK, name) ? honouringResults(hook, ARITY_OF_HOOK[name]!) : hook
}

function wrapRouteHooks(route: RouteShorthandOptions, wrap: Wrap): void {
  const options = route as Record<string, unknown>
  for (const [name, arity] of Object.entries(ARITY_OF_HOOK)) {
    if (options[name] === undefined) continue
    options[name] = toList<unknown>(options[name]).map((hook) =>
      typeof hook === 'function' ? wrap(hook as AnyHook, arity) : hook,
    )
  }
}

/** Gives a wrapper the name and the marks of its hook. */
function standingFor(hook: AnyHook, wrapper: AnyHook): AnyHook {
  wrappers.add(wrapper)
  return named(hook.name, Object.assign(wrapper, hook))
}

/** With `mayCallDone`, a hook that returns no verdict is waited for, as in Fastify: `done` may be among its rest arguments. */
function honouringRefusals(hook: AnyHook, arity: number, mayCallDone: boolean): AnyHook {
  const takesDone = hook.length > arity
  // Fastify stops the start for an async hook that takes `done`.
  if (takesDone && isAsyncFunction(hook)) return hook
  let limiterFlags: symbol[] | undefined

  return standingFor(hook, function (...args) {
    const request = args[0] as FastifyRequest
    const reply = args[1] as FastifyReply
    limiterFlags ??= limiterFlagsOf(request)
    const afterCounting = limiterFlags.length > 0 ? countAgain(request, limiterFlags) : undefined
    const step = new Step(reply, args.pop() as Done, watchReply(reply), afterCounting)
    if (takesDone || mayCallDone) args.push(step.done.bind(step))
    const outcome = hook.apply(this, args)
    if (outcome !== reply && isThenable(outcome)) step.settleWith(outcome)
    else if (takesDone ? isRefusal(outcome) : !mayCallDone || isVerdict(outcome)) step.settle(outcome)
  })
}

/** One request's pass through one guard, which ends once. */
class Step {
  #isDone = false
  readonly #statusBefore: number

  constructor(
    private readonly reply: FastifyReply,
    private readonly next: Done,
    private readonly hasReplied: () => boolean,
    private readonly afterCounting: (() => void) | undefined,
  ) {
    this.#statusBefore = reply.statusCode
  }

  done(error?: Error | null, payload?: unknown): void {
    // After a hook whose reply is still in `onSend`, Fastify would go on to the handler.
    if (this.#isDone || (!error && this.hasReplied() && !this.reply.raw.headersSent)) return
    this.#isDone = true
    this.afterCounting?.()
    this.next.call(undefined, error, payload)
  }

  settle(verdict: unknown): void {
    if (this.#isDone || this.hasReplied() || verdict === this.reply) return
    if (verdict === undefined && hasSetErrorStatus(this.reply, this.#statusBefore))
      this.done(new BareStatus(this.reply.statusCode))
    else if (verdict === true || verdict === undefined) this.done()
    else if (isNegative(verdict)) this.done(new BareStatus(403))
    else if (holdsHook(verdict)) this.done(new IrisError('IRIS_GUARD', GAVE_FUNCTION))
    else if (isRefusal(verdict)) sendResult(this.reply, verdict)
    // What a `preParsing` hook returns is the body's new stream.
    else this.done(null, isRecord(verdict) ? verdict : undefined)
  }

  settleWith(promise: PromiseLike<unknown>): void {
    promise.then(
      (verdict) => this.settle(verdict),
      (error) => this.done(toError(error)),
    )
  }
}

/** For a hook that may be anyone's, and so keeps Fastify's rules for every value that is not ours. */
function honouringResults(hook: AnyHook, arity: number): AnyHook {
  const takesDone = hook.length > arity
  if (wrappers.has(hook) || (takesDone && isAsyncFunction(hook))) return hook
  return standingFor(hook, function (...args) {
    const [reply, done] = [args[1] as FastifyReply, args[arity] as Done]
    const outcome = hook.apply(this, args)
    if (isThenable(outcome))
      return outcome.then((value) => (isOwnResult(value) ? refuse(reply, value) : value))
    if (isOwnResult(outcome)) sendResult(reply, outcome)
    // For `isKnown || status(401)`, Fastify would wait for ever.
    else if (outcome === true && hook.length > 0 && !takesDone) done()
    return undefined
  })
}

/** Sends the result, and resolves once Fastify would go no further, even if the client leaves before it is sent. */
async function refuse(reply: FastifyReply, result: unknown): Promise<void> {
  sendResult(reply, result)
  await new Promise<void>((resolve) => whenDone(reply, resolve))
  if (!reply.sent) reply.hijack()
}

function isOwnResult(value: unknown): boolean {
  return isRecord(value) && (dispatch in value || value instanceof HttpError)
}

const GAVE_FUNCTION =
  'A guard returned a function. If it makes the hook, call it: adminOnly(), not adminOnly.'

/** A query that finds no row gives an empty list, which JavaScript counts as true. */
function isNegative(verdict: unknown): boolean {
  return !verdict || (Array.isArray(verdict) && verdict.length === 0)
}

/** Whether a guard has returned a hook, or a list of hooks, in place of running it. */
function holdsHook(value: unknown): boolean {
  return toList<unknown>(value).some((each) => typeof each === 'function')
}

export function isRefusal(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return false
  return value instanceof Error || dispatch in value || (isResponse(value) && !value.ok)
}

/** Whether a synchronous route hook has decided. One that has not may still call a `done` among its rest arguments. */
function isVerdict(value: unknown): boolean {
  return value !== undefined && (value === true || isNegative(value) || holdsHook(value) || isRefusal(value))
}

type VerdictsOf<Guards> = Guards extends readonly (infer Each)[]
  ? VerdictsOf<Each>
  : Guards extends (...args: never[]) => infer Verdict
    ? unknown extends Awaited<Verdict>
      ? never
      : [Awaited<Verdict>]
    : never

type AnyFunction = (...args: never[]) => unknown

/** Why a guard with this verdict is a mistake. `users.get(key)`, for one, gives `undefined` for a stranger. */
type MistakeIn<Verdict> = Verdict extends [infer Value] ? FunctionIn<Value> | AbsenceIn<Value> : never

type FunctionIn<Value> = Value extends AnyFunction | readonly AnyFunction[]
  ? unknown[] extends Value
    ? never
    : 'A guard must not return a function. If it makes the hook, call it'
  : never

type AbsenceIn<Value> = undefined extends Value
  ? [Value] extends [void | Refusal]
    ? never
    : 'A guard that returns true or a value must not return undefined, which also lets the request through'
  : never

/** `unknown` for guards that are in order. Otherwise a type that they cannot have, whose key is the reason. */
export type GuardCheck<Guards> = [MistakeIn<VerdictsOf<Guards>>] extends [never]
  ? unknown
  : Record<MistakeIn<VerdictsOf<Guards>>, never>

/** Whether a guard or `beginRequest` has called, say, `reply.code(401)`. Even with no `send`, that is meant as a refusal. */
export function hasSetErrorStatus({ statusCode }: FastifyReply, before: number): boolean {
  return statusCode >= 400 && statusCode !== before
}
