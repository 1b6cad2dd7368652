// The default summary of a controller's operation, written from the names of its class and method.
import pluralize from 'pluralize'
import type { RouteOrigin } from '../contracts/routes.js'
import type { Operation, Path } from './model.js'
import { capitalize, operationTagOf } from './names.js'

const CREATING_VERBS = ['post', 'create', 'add']
const LISTING_VERBS = ['list', 'search', 'count']
/** The first words of a method's name that can take the resource as their object. */
const VERBS = new Set([
  ...CREATING_VERBS,
  ...LISTING_VERBS,
  ...['get', 'find', 'read', 'show'],
  ...['put', 'patch', 'update', 'edit', 'replace', 'save'],
  ...['delete', 'remove', 'destroy'],
])
const QUANTIFIERS = ['one', 'all', 'many']

/** A method's name in parts. `findAllByGenre` has the verb `find`, the object `all` and the key `genre`. */
interface Phrase {
  verb: string
  object: string[]
  /** What selects the resource. It is empty if nothing does. */
  key: string
  /** The path's segments that the name spells after a `By`, such as `poster` in `GetByPoster`. */
  nested: string[]
}

/** For a `MovieController`: `List movies` for `Get`, `Update movie by id` for `PutBy`, `Movie: publish` for `publish`. */
export function summaryOf(origin: RouteOrigin, path: Path, responses: Operation['responses']): string {
  const resource = wordsOf(operationTagOf(origin)).join(' ')
  const phrase = phraseOf(origin.method, path)
  const { verb, object, key, nested } = phrase
  const by = key === '' ? [] : ['by', key]

  if (VERBS.has(verb) && object.every((word) => QUANTIFIERS.includes(word))) {
    const start = withResource(phrase, resource, path, returnsList(responses))
    return capitalize([...start, ...nested, ...by].join(' '))
  }
  const words = [verb, ...object, ...nested, ...by]
  const namesResource = words.some((word) => singular(word) === singular(lastWordOf(resource)))
  return capitalize(namesResource ? words.join(' ') : `${resource}: ${words.join(' ')}`)
}

function phraseOf(method: string, { text, parameters }: Path): Phrase {
  const [verb = method, ...words] = wordsOf(method)
  const names = parameters.map(({ name }) => name).join(' and ')
  const by = words.indexOf('by')
  if (by === -1) return { verb, object: words, key: text.endsWith('}') ? names : '', nested: [] }

  const segments = text.split('/')
  const rest = words.slice(by + 1).filter((word) => word !== 'by' && word !== 'wildcard')
  const nested = names === '' ? [] : rest.filter((word) => segments.includes(word.toLowerCase()))
  const statedKey = nested.length === 0 ? rest.join(' ') : ''
  return { verb, object: words.slice(0, by), key: statedKey || names, nested }
}

/** The verb and the resource, in the singular or the plural as the operation has one item or many. */
function withResource(phrase: Phrase, resource: string, path: Path, isList: boolean): string[] {
  const { verb, object, key, nested } = phrase
  const action = verb === 'put' ? 'update' : verb
  if (nested.length > 0) return [action, singular(resource)]
  if (object.length > 0) return [action, ...object, (object[0] === 'one' ? singular : plural)(resource)]
  if (CREATING_VERBS.includes(verb))
    return [verb === 'post' && key === '' ? 'create' : verb, singular(resource)]

  const noun = lastWordOf(resource)
  const isCollection = plural(noun) !== singular(noun) && path.text.endsWith(plural(noun))
  if (isList || isCollection || LISTING_VERBS.includes(verb))
    return [verb === 'get' ? 'list' : action, plural(resource)]
  return [action, key === '' ? resource : singular(resource)]
}

function returnsList(responses: Operation['responses']): boolean {
  return Object.values(responses[200]?.content ?? {}).some(({ schema }) => schema?.type === 'array')
}

/** Splits a name in camel case. A run of capitals, such as `HTML`, keeps its case. */
function wordsOf(name: string): string[] {
  const words = name.match(/\p{Lu}{2,}s?(?!\p{Ll})|\p{Lu}?[^\p{Lu}_$]+|\p{Lu}/gu) ?? []
  return words.map((word) => (/^\p{Lu}{2}/u.test(word) ? word : word.toLowerCase()))
}

const lastWordOf = (text: string): string => text.slice(text.lastIndexOf(' ') + 1)

/** Only a plural in `s` changes, so that `data` and `media` do not become `datum` and `medium`. */
const singular = (noun: string): string => (noun.endsWith('s') ? pluralize.singular(noun) : noun)

const plural = (noun: string): string => (/\p{Lu}$/u.test(noun) ? `${noun}s` : pluralize.plural(noun))
