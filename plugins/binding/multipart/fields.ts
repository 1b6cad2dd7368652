import { decodeBody, decodeMarked } from '../../../lib/codecs/charset.js'
import { ObjectCounter } from '../../../lib/codecs/codec.js'
import { addField, newFields, type Fields } from '../../../lib/codecs/form.js'
import { readJsonField } from '../../../lib/codecs/json.js'
import type { ParsedBody } from '../../../lib/contracts/binding.js'
import { isNameless, OCTETS } from '../../../lib/http/upload-types.js'
import { ReceivedFile } from '../../../lib/http/uploaded-file.js'
import { placeOf } from '../../../lib/schemas/bind/form-keys.js'
import { maxObjectsFor } from '../../../lib/schemas/limits.js'
import { Outline } from '../../../lib/schemas/outline.js'
import type { Shape } from '../../../lib/schemas/shape.js'
import { isOneItem } from '../packed-fields.js'
import { Collector } from '../receive.js'
import { isFilePart, isJsonType } from './part-rules.js'
import type { FormContext, PartStore } from './store.js'

/** Makes the fields of a form from its stored parts. */
export function formOf(store: PartStore, { settings, bodyLimit, shape: own }: FormContext): ParsedBody {
  const { depth } = settings.limits

  function fieldsFor(shape: Shape | undefined): Fields {
    const fields = newFields()
    const objects = new ObjectCounter(maxObjectsFor(settings.limits, bodyLimit))
    for (const part of store.parts) {
      const { headers, size, content } = part
      const { name, filename = '', type, charset } = headers
      const kept = content instanceof Collector ? content.bytes() : content
      if (!Buffer.isBuffer(kept) || (shape === own ? part.isFile : isFilePart(headers, shape, depth))) {
        if (isNameless(filename) && size === 0) continue
        part.file ??= new ReceivedFile(name, filename, type ?? OCTETS, size, kept)
        addField(fields, name, part.file, objects)
      } else if (isJsonType(type) && size > 0) {
        // JSON has its own encoding, whatever `_charset_` says.
        const value = readJsonField(decodeBody(kept, charset ?? store.declared), settings, objects)
        const place = shape && !(name in fields) && placeOf(Outline.of(shape), name, depth)
        const isItem = place && Array.isArray(value) && isOneItem(value, place.outline)
        addField(fields, name, isItem ? [value] : value, objects)
      } else {
        addField(fields, name, decodeMarked(kept, charset ?? store.charset ?? 'utf-8'), objects)
      }
    }
    return fields
  }

  const tree = fieldsFor(own)
  // A schema that is given to a reader has not seen the parts arrive.
  function valueFor(shape: Shape | undefined): Fields {
    if (shape === own || shape === undefined) return tree
    const fields = fieldsFor(shape)
    // A field that a hook has removed, such as the CSRF token, stays removed.
    for (const name of Object.keys(fields)) if (!(name in tree)) delete fields[name]
    return fields
  }
  const files = store.parts.flatMap(({ file }) => file ?? [])
  return { format: 'multipart', decoded: { mode: 'form', tree, valueFor }, bytes: undefined, files }
}
