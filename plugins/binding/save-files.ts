import type { FastifyRequest } from 'fastify'
import { rm } from 'node:fs/promises'
import { parsedBodyOf } from '../../lib/contracts/binding.js'
import { IrisError } from '../../lib/core/errors.js'
import { HttpError } from '../../lib/core/http-error.js'
import { checkOptions, is, refuseOption } from '../../lib/core/options.js'
import type { ReceivedFile, SaveOptions, UploadedFile } from '../../lib/http/uploaded-file.js'
import { planOf } from './body-plan.js'

export interface SaveFilesOptions extends Pick<SaveOptions, 'overwrite'> {
  /** Gives a name to save a file under, `false` to leave it out, or nothing. If it throws, no file is saved. */
  beforeSave?: (file: UploadedFile) => Choice | Promise<Choice>
}

type Choice = string | boolean | undefined | void

export interface SavedFile {
  file: UploadedFile
  /** Absolute. */
  path: string
}

/** The files of a request that its schemas took: the route's, and each that was given to a reader. With no schema, all. */
export function takenFiles(request: FastifyRequest): readonly ReceivedFile[] {
  const parsed = parsedBodyOf(request)
  if (parsed?.files === undefined) return []
  const values = [...(parsed.readValues ?? [])]
  if (planOf(request)?.shapeFor(request.mediaType!) !== undefined) {
    if (request.validationError !== undefined) throw request.validationError
    if (request.body === undefined || request.body === parsed.decoded.tree)
      throw new IrisError(
        'IRIS_BODY_UNREAD',
        "request.saveFiles saves what the route's schema takes. Call it from preHandler on.",
      )
    values.push(request.body)
  } else if (parsed.readValues === undefined) return parsed.files

  const members = new Set(values)
  for (const value of members) {
    if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value)) continue
    const inner: Iterable<unknown> =
      value instanceof Map || value instanceof Set ? value.values() : Object.values(value)
    for (const member of inner) members.add(member)
  }
  return parsed.files.filter((file) => file.isAmong(members))
}

export async function saveFiles(
  files: readonly ReceivedFile[],
  dir: string | URL,
  options: SaveFilesOptions,
): Promise<SavedFile[]> {
  checkOptions('request.saveFiles', options, { beforeSave: is.function, overwrite: is.boolean })
  const { beforeSave, overwrite } = options
  const chosen: [ReceivedFile, string][] = []
  for (const file of files) {
    const choice: unknown = await beforeSave?.(file)
    if (!['string', 'boolean', 'undefined'].includes(typeof choice))
      refuseOption('request.saveFiles', 'beforeSave must give a name, false or nothing.')
    if (choice !== false)
      chosen.push([file, file.savedName(typeof choice === 'string' ? choice : undefined, overwrite)])
  }
  if (overwrite && new Set(chosen.map(([, name]) => name)).size < chosen.length)
    throw new HttpError(400, 'Two files have the same name')

  const saved: SavedFile[] = []
  try {
    for (const [file, name] of chosen) saved.push({ file, path: await file.saveTo(dir, { name, overwrite }) })
  } catch (error) {
    if (!overwrite) await Promise.all(saved.map(({ path }) => rm(path, { force: true })))
    throw error
  }
  return saved
}
