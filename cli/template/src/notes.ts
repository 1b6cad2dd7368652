import { Type, type Static } from '@sinclair/typebox'
import { Injectable } from 'fastify-iris'

export const NewNote = Type.Object({ text: Type.String({ minLength: 1, maxLength: 1000 }) })
export type NewNote = Static<typeof NewNote>

export const Note = Type.Object({ id: Type.Integer(), ...NewNote.properties })
export type Note = Static<typeof Note>

@Injectable()
export class Notes {
  readonly #notes = new Map<number, Note>()
  #lastId = 0

  all(): Note[] {
    return [...this.#notes.values()]
  }

  find(id: number): Note | undefined {
    return this.#notes.get(id)
  }

  add({ text }: NewNote): Note {
    const note = { id: ++this.#lastId, text }
    this.#notes.set(note.id, note)
    return note
  }

  remove(id: number): boolean {
    return this.#notes.delete(id)
  }
}
