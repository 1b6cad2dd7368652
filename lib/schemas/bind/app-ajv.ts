// The keywords and formats that the app has taught Fastify's Ajv, or an Ajv that is its own compiler.
import type { Ajv, ValidateFunction } from 'ajv'
import type { Behind, Compile } from '../../compat/route-schemas.js'
import { messageOf } from '../../core/errors.js'
import { once } from '../../core/helpers.js'
import packages from '../../core/packages.cjs'
import { pick, schemasIn, unknownKeyword, unknownKeywordsOf } from '../keywords.js'
import type { Keywords, Shape } from '../shape.js'
import { FAIL, type Step } from '../walk/context.js'

export interface AppAjv {
  /** It gives `undefined` for a schema with a keyword or a format that the Ajv does not know. */
  compile: (schema: Keywords) => ValidateFunction | undefined
  /** Whether the app has defined a format itself. Of a compiler of the app's own, that cannot be told. */
  defines?: (format: string) => boolean
}

interface AjvOptions {
  customOptions?: object
  plugins?: unknown[]
  onCreate?: (ajv: Ajv) => void
}

/** `undefined` where the app has set nothing. Ajv loads only when a schema has a format or an unknown keyword. */
export function appAjvOf(behind: Behind): AppAjv | undefined {
  if ('compiler' in behind) {
    const isAjv = once(() => givesAjvValidators(behind.compiler()))
    return { compile: (schema) => (isAjv() ? compileIfKnown(behind.compiler(), schema) : undefined) }
  }
  const { customOptions = {}, plugins = [], onCreate } = behind.options as AjvOptions
  if (Object.keys(customOptions).length + plugins.length === 0 && onCreate === undefined) return undefined
  const made = once(() => {
    // Fastify adds ajv-formats after the plugins, over any of the app's formats of the same name.
    let early: Ajv['formats'] = {}
    let defined: string[] = []
    const noteFormats = (ajv: Ajv): void => void (early = { ...ajv.formats })
    const finish = (ajv: Ajv): void => {
      const usual = { ...ajv.formats }
      Object.assign(ajv.formats, early)
      onCreate?.(ajv)
      defined = Object.keys(ajv.formats).filter((name) => name in early || ajv.formats[name] !== usual[name])
      defined = defined.filter((name) => ajv.formats[name] !== usualFormats()[name])
    }
    const options = { ...behind.options, plugins: [...plugins, noteFormats], onCreate: finish }
    const compiler = behind.build({}, options)
    return { compiler, defined }
  })
  return {
    compile: (schema) => compileIfKnown(made().compiler, schema),
    defines: (format) => made().defined.includes(format),
  }
}

const usualFormats = once(() => packages.ajvFormats().default(new (packages.ajv().Ajv2019)()).formats)

function compileIfKnown(compiler: Compile, schema: Keywords): ValidateFunction | undefined {
  try {
    return compiler({ schema, method: 'POST', url: '', httpPart: 'body' }) as ValidateFunction
  } catch (error) {
    if (/unknown (?:keyword|format)/.test(messageOf(error))) return undefined
    throw error
  }
}

function givesAjvValidators(compiler: Compile): boolean {
  try {
    return 'schemaEnv' in compileIfKnown(compiler, {})!
  } catch {
    // The compiler of another library cannot read JSON Schema.
    return false
  }
}

/**
 * Adds the app's keywords to a step. They see the converted value, and may change it. It throws for a keyword
 * that nothing knows, unless the prefix `x-` marks that as an annotation.
 */
export function withAppKeywords(shape: Shape, read: Step, ajv: AppAjv | undefined): Step {
  const keywordsIn = (schema: Keywords): string[] =>
    unknownKeywordsOf(schema).filter((keyword) => {
      if (ajv !== undefined && isKnown(ajv, pick(schema, [keyword]))) return true
      // A custom kind's own check reads its keywords.
      if (keyword.startsWith('x-') || shape.kind === 'custom' || schema[keyword] === undefined) return false
      throw unknownKeyword(keyword)
    })
  if (schemasIn(shape.assertions).some((schema) => keywordsIn(schema).length > 0))
    throw new Error(
      "a keyword of the app's Ajv stands inside one such as 'not', 'if' or 'contains'. Use Refine",
    )
  const keywords = keywordsIn(shape.schema)
  if (keywords.length === 0) return read

  const validate = ajv!.compile(pick(shape.schema, keywords))!
  return (source, context) => {
    const { parent, key } = context
    const value = read(source, context)
    if (value === FAIL) return FAIL
    const parentData: Record<string, unknown> = { ...(parent?.[key] === source ? parent : {}), [key]: value }
    const place = { instancePath: '', parentData, parentDataProperty: key, rootData: context.root as object }
    if (validate(value, { ...place, dynamicAnchors: {} })) return parentData[key]
    const { instancePath, keyword = 'keyword', message = 'Refused' } = validate.errors?.[0] ?? {}
    return context.fail(shape, keyword, message, instancePath)
  }
}

function isKnown({ compile }: AppAjv, schema: Keywords): boolean {
  try {
    return compile(schema) !== undefined
  } catch {
    // The keyword needs another beside it, or is wrong, which shows when all are compiled together.
    return true
  }
}
