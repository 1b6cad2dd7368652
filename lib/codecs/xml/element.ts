import { ValidationError } from '../../core/http-error.js'
import { pointerTo } from '../../schemas/walk/context.js'

export interface Namespace {
  prefix: string
  uri: string
  /** The same for each use of one URI, which may be too long to compare often. 0 for none. */
  id: number
}

/** An element or an attribute. The rare fields are optional, since each field costs memory in a body of many elements. */
export interface XmlElement {
  /** Without its prefix. */
  name: string
  namespace: Namespace
  /** Its own text. If that is split, all the text inside it, in order. */
  text: string
  /** Whether a child stands between two pieces of its text, as in `Do <b>not</b> pay`. */
  isSplit?: boolean
  isNil?: boolean
  /** Its `xsi:type`. */
  type?: string
  isAttribute: boolean
  members: XmlElement[]
}

export const hasText = ({ text }: XmlElement): boolean => text.trim() !== ''

export const isChild = ({ isAttribute }: XmlElement): boolean => !isAttribute

/** Thrown for an element that the schema would misread. Each container adds its key on the way out. */
export class ElementMismatch extends Error {
  #pointer = ''

  under(key: string | number): this {
    this.#pointer = pointerTo(String(key)) + this.#pointer
    return this
  }

  toValidationError(): ValidationError {
    return new ValidationError('body', [{ pointer: this.#pointer, keyword: 'type', message: this.message }])
  }
}
