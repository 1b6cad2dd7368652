// Resolves `$ref` in each form that Fastify documents, and as TypeBox writes it.
import type { FastifyInstance } from 'fastify'
import { unescape } from 'node:querystring'
import { sharedSchema } from '../../compat/route-schemas.js'
import { fromPointerStep } from '../../core/helpers.js'
import { schemasIn } from '../keywords.js'
import type { Keywords } from '../shape.js'
import { marksOf, type Marks } from './marks.js'

/** Finds a schema that was added with `app.addSchema`. */
export type SharedSchemas = (id: string) => unknown

/** Like Ajv, this also finds an `$id` that stands inside a shared schema, or that ends in '#'. */
export function findShared(scope: FastifyInstance, id: string): unknown {
  const isNamed = ({ $id }: Keywords): boolean => $id === id || $id === `${id}#`
  const whole = sharedSchema(scope, id)
  return (
    whole ?? schemasIn(Object.keys(scope.getSchemas()).map((each) => sharedSchema(scope, each))).find(isNamed)
  )
}

interface Resolved {
  target: unknown
  /** The schema that holds the target. */
  document: Keywords
  isShared: boolean
}

/** Throws if the reference leads nowhere. `around` lists the schemas around it, outermost first. */
export function resolveReference(
  reference: string,
  around: readonly Keywords[],
  shared: SharedSchemas,
): Resolved {
  // To TypeBox a reference is an `$id` as it stands, even one such as `#/components/schemas/Node`.
  const [id = '', fragment = ''] = findAround(around, reference) ? [reference] : reference.split('#')
  const root = around[0]!
  const base =
    around.findLast(
      (each) => isDocument(marksOf(each)) || (typeof each.$id === 'string' && !ANCHOR.test(each.$id)),
    ) ?? root
  const baseId = base.$id as string | undefined
  const ids = baseId !== undefined && URL.canParse(id, baseId) ? [id, new URL(id, baseId).href] : [id]
  const isNamed = ({ $id }: Keywords): boolean => ids.some((each) => $id === each || $id === `${each}#`)

  const local = id === '' ? base : (findAround(around, id) ?? find([root, base], isNamed))
  const document = local ?? shared(id) ?? shared(ids.at(-1)!)
  const target = atFragment(document, fragment)
  if (target === undefined)
    throw new Error(`the reference '${reference}' leads nowhere. Add its schema with app.addSchema()`)
  return { target, document: document as Keywords, isShared: local === undefined }
}

const isDocument = (marks: Marks): boolean => marks.isDocument ?? marks.library !== undefined

/** An `$id` that names a place in its document, and starts no document of its own. */
const ANCHOR = /^#[^/]/

/** The nearest schema of this `$id` among those around, and the members of their `Type.Module`. */
function findAround(around: readonly Keywords[], id: string): Keywords | undefined {
  return around
    .flatMap((schema) => [(schema.$defs as Record<string, Keywords | undefined> | undefined)?.[id], schema])
    .findLast((schema) => schema?.$id === id)
}

/** A fragment is an anchor's name or a JSON Pointer. */
function atFragment(document: unknown, fragment: string): unknown {
  const [anchor, ...steps] = fragment.split('/')
  if (anchor !== '')
    return find(document, ({ $id, $anchor }) => $id === `#${fragment}` || $anchor === fragment)
  return steps
    .map((step) => fromPointerStep(unescape(step)))
    .reduce((parent, key) => (parent as Keywords | undefined)?.[key], document)
}

/** The first object at any depth that passes the test. */
function find(tree: unknown, test: (schema: Keywords) => boolean): Keywords | undefined {
  if (typeof tree !== 'object' || tree === null) return undefined
  if (test(tree as Keywords)) return tree as Keywords
  for (const child of Object.values(tree)) {
    const found = find(child, test)
    if (found !== undefined) return found
  }
  return undefined
}
