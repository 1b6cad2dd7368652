import type { SchemaOptions, TUnsafe } from '@sinclair/typebox'
import { matchesMediaType } from '../http/media-types.js'
import { checkOptions, is, rule, toBytes, type Size } from '../plugin/options.js'
import { ReceivedFile, type UploadedFile } from '../uploads/file.js'
import type { Step } from './run.js'
import type { Shape } from './shape.js'
import { typeBox } from './typebox.js'

export interface UploadOptions extends Pick<SchemaOptions, 'title' | 'description'> {
  /** A larger file is 413. Default: none of its own, so the file counts towards the route's `bodyLimit`. */
  maxSize?: Size
  /** The media types that the client may declare, such as `image/png` or `image/*`. Default: any. */
  types?: readonly string[]
  /** Replaces the message of a failure: one text, or one for each keyword. */
  errorMessage?: string | Readonly<Record<string, string>>
}

export interface UploadRules {
  maxSize: number | undefined
  types: readonly string[] | undefined
}

export const kUpload = Symbol.for('fastify-iris.upload')

const isPattern = (type: unknown): boolean =>
  typeof type === 'string' && /^(?:\*\/\*|[\w.+-]+\/(?:\*|[\w.+-]+))$/.test(type)

/**
 * A file in a multipart body, as a field of the body's schema.
 *
 * @example
 * const Edit = Type.Object({ genre: Type.String(), poster: Upload({ maxSize: '10mb', types: ['image/*'] }) })
 */
export function Upload(options: UploadOptions = {}): TUnsafe<UploadedFile> {
  checkOptions('Upload', options, {
    maxSize: is.size,
    types: rule(
      "a list of one or more media types, such as ['image/*']",
      (types) => Array.isArray(types) && types.length > 0 && types.every(isPattern),
    ),
    title: is.string,
    description: is.string,
    errorMessage: is.either(is.string, is.mapOf(is.string)),
  })
  const { maxSize, types, ...annotations } = options
  const rules: UploadRules = {
    maxSize: maxSize === undefined ? undefined : toBytes(maxSize),
    types: types?.map((type) => type.toLowerCase()),
  }
  return typeBox().Type.Unsafe<UploadedFile>({
    type: 'string',
    format: 'binary',
    ...annotations,
    [kUpload]: rules,
  })
}

export function uploadRulesOf({ schema }: Shape): UploadRules {
  return schema[kUpload] as UploadRules
}

export function describeMaxSize(maxSize: number): string {
  return `Expected a file of at most ${maxSize} bytes`
}

export function uploadReader(shape: Shape): Step {
  const { maxSize = Infinity, types } = uploadRulesOf(shape)
  return (file, run) => {
    if (!(file instanceof ReceivedFile)) return run.fail(shape, 'type', 'Expected file')
    if (file.size > maxSize) return run.fail(shape, 'maxSize', describeMaxSize(maxSize))
    return types === undefined || types.some((pattern) => matchesMediaType(pattern, file.type))
      ? file
      : run.fail(shape, 'types', `Expected a file of type ${types.join(' or ')}`)
  }
}
