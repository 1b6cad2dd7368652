import { memoized, once } from '../core/helpers.js'
import {
  alternatives,
  declaredKey,
  itemsOf,
  membersOf,
  spellingsOf,
  type Field,
  type Shape,
  type ShapeOf,
} from './shape.js'

/**
 * All that a schema allows at one place, over every branch of its unions. Formats that do not tell
 * a list from an object, or a zero from nothing, consult it while they read.
 */
export class Outline {
  readonly #fields = new Map<string, Outline>()
  #anyOtherField: Outline | undefined
  readonly objects: readonly ShapeOf<'object'>[]
  /** The fields by key. A key has several where the branches of a union each declare it. */
  readonly declared = new Map<string, readonly Field[]>()
  /** The keys and aliases of those fields. */
  readonly spellings: ReadonlySet<string>
  readonly #kinds: Set<Shape['kind']>

  private constructor(
    readonly shapes: readonly Shape[],
    private readonly find: (shapes: readonly Shape[]) => Outline,
  ) {
    this.#kinds = new Set(shapes.map(({ kind }) => kind))
    this.objects = shapes.filter((shape) => shape.kind === 'object')
    this.spellings = new Set(this.objects.flatMap(({ fields }) => fields.flatMap(spellingsOf)))
    for (const field of this.objects.flatMap(({ fields }) => fields))
      this.declared.set(field.key, [...(this.declared.get(field.key) ?? []), field])
  }

  /** Places that allow the same share one outline, so a recursive schema has a finite number. */
  static readonly of = memoized((root: Shape): Outline => {
    const ids = new Map<Shape, number>()
    const outlines = new Map<string, Outline>()
    const find = (given: readonly Shape[]): Outline => {
      const shapes = [...new Set(given.flatMap(alternatives))]
      const key = shapes.map((shape) => ids.get(shape) ?? ids.set(shape, ids.size).size - 1).join()
      return outlines.get(key) ?? outlines.set(key, new Outline(shapes, find)).get(key)!
    }
    return find([root])
  })

  /** The outline of one of its shapes. */
  only(shape: Shape): Outline {
    return this.find([shape])
  }

  has(kind: Shape['kind']): boolean {
    return this.#kinds.has(kind)
  }

  readonly isList = once(() => this.has('array') || this.has('tuple'))

  /** Whether it takes anything but objects, lists and `null`. */
  readonly isScalar = once(() =>
    this.shapes.some(({ kind }) => !['object', 'array', 'tuple', 'null'].includes(kind)),
  )

  /** The fields that every object here must have. */
  readonly required = once(() =>
    [...this.declared].flatMap(([, fields]) =>
      fields.length === this.objects.length && fields.every(({ required }) => required) ? [fields[0]!] : [],
    ),
  )

  declares(key: string): boolean {
    return this.spellings.has(key)
  }

  field(key: string): Outline {
    const known = this.#fields.get(key) ?? (this.declares(key) ? undefined : this.#anyOtherField)
    if (known !== undefined) return known
    const outline = this.find(
      this.objects.flatMap((object) => membersOf(object, declaredKey(object, key)).slice(0, 1)),
    )
    // Other keys are the client's, and there is no end to them.
    if (this.declares(key)) this.#fields.set(key, outline)
    else if (this.objects.every(({ patterns }) => patterns.length === 0)) this.#anyOtherField = outline
    return outline
  }

  readonly #anyItem = once(() => this.#itemAt(0))

  item(index: number): Outline {
    return this.has('tuple') ? this.#itemAt(index) : this.#anyItem()
  }

  #itemAt(index: number): Outline {
    return this.find(this.shapes.flatMap((shape) => itemsOf(shape, index)))
  }
}
