import type { Readable } from 'node:stream'

/** A file or a folder, as it was when it was found. */
export interface Entry {
  isFolder: boolean
  size: number
  /** In milliseconds. */
  modified: number
  /** The inside of its ETag. */
  tag: string
  /** Differs whenever the content may. Unlike the tag, it need not agree between machines. */
  version: string
  /** The same for two names of one folder. */
  identity: string
  read(): Promise<Buffer>
  /** The bytes from `start` up to, but without, `end`. */
  open(start: number, end: number): Promise<Readable>
}

/** A root. The names that it gets have passed `isServable`, and have no final slash. */
export interface Source {
  find(name: string): Promise<Entry | undefined>
  namesIn(folder: string): Promise<string[]>
}
