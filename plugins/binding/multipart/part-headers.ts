import { decodeAs } from '../../../lib/codecs/charset.js'
import { malformed } from '../../../lib/codecs/codec.js'
import { percentDecoded } from '../../../lib/codecs/form.js'
import type { RawHeaders } from '../../../lib/compat/multipart.js'
import { HttpError } from '../../../lib/core/http-error.js'
import { bareMediaType, charsetOf } from '../../../lib/http/headers.js'

/** What the headers of one part of a multipart body say. */
export interface PartHeaders {
  name: string
  /** Without folders. */
  filename: string | undefined
  type: string | undefined
  /** If the part names its own. */
  charset: string | undefined
}

// A backslash escapes only a quote: old browsers send Windows paths as they are.
const PARAMETER = /;[ \t]*([\w*-]+)[ \t]*=[ \t]*(?:"((?:\\"(?![ \t]*(?:;|$))|[^"])*)"|([^;"]*))[ \t]*/y

/** Browsers percent-encode only quotes and line breaks in a name, so any other `%` is literal. */
const ESCAPES: Record<string, string> = { '%22': '"', '%0D': '\r', '%0A': '\n', '\\"': '"' }

/** `charset` is that of the whole body. `limit` is for each header that is read. */
export function readPartHeaders(headers: RawHeaders, charset: string, limit: number): PartHeaders {
  const disposition = headers['content-disposition']?.[0] ?? ''
  const type = headers['content-type']?.[0] ?? ''
  const transfer = headers['content-transfer-encoding']?.[0]
  if (disposition.length > limit || type.length > limit)
    throw new HttpError(413, `A part has a header of more than ${limit} bytes`)
  if (transfer !== undefined && !/^(?:7bit|8bit|binary)$/i.test(transfer.trim()))
    throw new HttpError(415, 'A part has a Content-Transfer-Encoding. Send its bytes as they are')

  const parameters = parametersOf(disposition)
  const name = textOf(parameters, 'name', charset)
  if (name === undefined) throw malformed('multipart', 'a part has no name')
  const path = textOf(parameters, 'filename', charset)
  return {
    name,
    filename: path?.slice(Math.max(path.lastIndexOf('/'), path.lastIndexOf('\\')) + 1),
    type: (type && bareMediaType(type)) || undefined,
    charset: (type && charsetOf(type)) || undefined,
  }
}

/** The `;key=value` pairs of a `Content-Disposition`, by their keys in lower case. */
function parametersOf(header: string): Map<string, string> {
  const parameters = new Map<string, string>()
  PARAMETER.lastIndex = Math.max(header.indexOf(';'), 0)
  for (let match = PARAMETER.exec(header); match !== null; match = PARAMETER.exec(header))
    parameters.set(match[1]!.toLowerCase(), match[2] ?? match[3]!.trim())
  return parameters
}

function textOf(
  parameters: Map<string, string>,
  key: 'name' | 'filename',
  charset: string,
): string | undefined {
  const starred = parameters.get(key === 'name' ? 'name*' : 'filename*')
  const extended = starred === undefined ? null : /^([\w-]+)'[\w-]*'(.*)$/.exec(starred)
  if (extended !== null) return percentDecoded(extended[2]!, extended[1]!.toLowerCase())
  const given = parameters.get(key)
  if (given === undefined || /^[\w .[\]-]*$/.test(given)) return given
  const text = decodeAs(Buffer.from(given, 'latin1'), charset)
  return text.replace(/%22|%0D|%0A|\\"/g, (escape) => ESCAPES[escape]!)
}
