// The ways to write a method's arguments, under every kind of path and toolchain, get the right values or stop the start.
import { Type } from '@sinclair/typebox'
import { Args, Controller, Get, Param, Params, Query, Req } from 'fastify-iris'
import mvc from 'fastify-iris/mvc'
import Fastify from 'fastify'
import t from 'tap'

const VALUES = { org: 1, team: 2, id: 3, month: 4 }

/** The method is `GetBy` unless it has a `path` of its own. */
const PATHS = [
  { names: ['id'], prefix: '', by: '{id:int}' },
  { names: ['id'], prefix: '', path: '/:id' },
  { names: ['org'], prefix: '/{org:int}', path: '' },
  { names: ['org', 'team'], prefix: '/{org:int}/{team:int}', path: '' },
  { names: ['org', 'id'], prefix: '/{org:int}', by: '{id:int}' },
  { names: ['org', 'id'], prefix: '/{org:int}', path: '/{id:int}' },
  { names: ['id', 'month'], prefix: '', by: ['{id:int}', '{month:int}'], takesAll: true },
]

/** An argument: what it should get, its emitted class, its source, and whether a default is of use to it. */
// With a default, `month` would be left out of the route.
const byPosition = (name) => ({
  label: name,
  value: VALUES[name],
  type: Number,
  mayDefault: name !== 'month',
})
const byName = (name) => ({ ...byPosition(name), label: `@${name}`, source: Param(name), mayDefault: false })
const inSchema = (name) => ({
  label: `@{${name}}`,
  value: VALUES[name],
  read: (params) => params?.[name],
  type: Object,
  source: Params(Type.Object({ [name]: Type.Integer() })),
})
const QUERY = { label: '@q', value: 'text', type: String, source: Query('q'), mayDefault: true }
const REQUEST = {
  label: '@request',
  value: 'request',
  type: Object,
  source: Req(),
  read: (each) => each?.raw && 'request',
}

/** All the parameters, none, and each mistaken or mixed way between, alone and beside another source. */
function signaturesFor({ names, takesAll }) {
  const [first, last] = [names.slice(0, -1), names.at(-1)]
  const ofPath = [names.map(byPosition), names.map(byName)]
  if (!takesAll) {
    ofPath.push([], [byName(last)], [inSchema(last)])
    if (first.length > 0) ofPath.push([byPosition(last)], [...first.map(byPosition), byName(last)])
  }
  return ofPath.flatMap((args) => [args, [...args, QUERY], [...args, REQUEST], [REQUEST, ...args]])
}

/** How the method may look at run time: its `length` is less for each default, and 0 behind a wrapper. */
function formsOf(args) {
  const required = args.findLastIndex((each) => !each.mayDefault) + 1
  const lengths = Array.from({ length: args.length - required + 1 }, (_, more) => required + more)
  return [{ name: 'wrapper', length: 0 }, ...lengths.map((length) => ({ name: 'GetBy', length }))]
}

/**
 * The manual forbids a default on an argument that takes a parameter by position. With no metadata, these are
 * the very same at run time as `Get()` under a prefix or `GetBy(@Req() request)`, which must start.
 */
function hasUnseenDefault({ path }, args, { name, length }, { hasTypes, isList }) {
  const shown = isList ? length : Math.max(length, args.findLastIndex(({ source }) => source) + 1)
  const isUnseen = name !== 'wrapper' && args.findIndex(({ source }) => !source) >= shown
  return !hasTypes && isUnseen && (path === '' || (!isList && args.includes(REQUEST)))
}

const TOOLCHAINS = {
  'decorated arguments with metadata': { hasTypes: true, isList: false },
  'decorated arguments': { hasTypes: false, isList: false },
  '@Args with metadata': { hasTypes: true, isList: true },
  '@Args': { hasTypes: false, isList: true },
}

function controllerOf({ prefix, by, path }, args, { name, length }, { hasTypes, isList }) {
  class Subject {}
  const { prototype } = Subject
  function method(...given) {
    return args.map(({ read = (each) => each }, index) => read(given[index]))
  }
  Object.defineProperties(method, { name: { value: name }, length: { value: length } })
  const descriptor = { value: method }
  Object.defineProperty(prototype, 'GetBy', descriptor)
  const types = args.map(({ type }) => type)
  if (hasTypes) Reflect.defineMetadata('design:paramtypes', types, prototype, 'GetBy')
  const sources = args.flatMap(({ source }) => source ?? [])
  if (!isList) args.forEach(({ source }, index) => source?.(prototype, 'GetBy', index))
  else if (sources.length > 0) Args(...sources)(prototype, 'GetBy', descriptor)
  if (path !== undefined) Get(path)(prototype, 'GetBy', descriptor)
  return Controller(prefix, { by })(Subject)
}

async function outcomeOf(type, { names }) {
  const app = Fastify()
  try {
    await app.register(mvc, { controllers: [type] })
    return (await app.inject(`/${names.map((name) => VALUES[name]).join('/')}?q=text`)).body
  } catch (error) {
    return error
  } finally {
    await app.close()
  }
}

for (const [name, toolchain] of Object.entries(TOOLCHAINS)) {
  t.test(name, async (t) => {
    const faults: string[] = []
    for (const path of PATHS) {
      for (const args of signaturesFor(path)) {
        const labels = args.map(({ label }) => label)
        // A list has no place for an argument that takes a parameter after one that has a source.
        if (toolchain.isList && /@\S+ [^@]/.test(labels.join(' '))) continue
        // These are the forms that the manual shows. Only `:id` may stop them.
        const takesAll = path.names.every((each) => labels.includes(each))
        const namesAll = path.names.every((each) => labels.includes(`@${each}`))
        const takesNone = path.path === '' && args.every((each) => each === REQUEST)
        for (const form of formsOf(args)) {
          if (hasUnseenDefault(path, args, form, toolchain)) continue
          const isPlain = form.name !== 'wrapper' && form.length === args.length
          const mustWork = path.path !== '/:id' && (namesAll || (isPlain && (takesAll || takesNone)))
          const outcome = await outcomeOf(controllerOf(path, args, form, toolchain), path)
          const isRight = outcome === JSON.stringify(args.map(({ value }) => value))
          const isRefused = outcome.code === 'IRIS_ARGUMENT' && /Param\('|'\{id:int\}'/.test(outcome.message)
          if (!isRight && (mustWork || !isRefused))
            faults.push(`${JSON.stringify(path)} (${labels}) as ${JSON.stringify(form)}: ${outcome}`)
        }
      }
    }
    t.strictSame(faults, [])
  })
}
