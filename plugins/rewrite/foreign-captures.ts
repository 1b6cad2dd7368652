import type { RE2JS } from 're2js'

/** Spellings that no URL holds: those of sed, Python, Ruby, JavaScript, IIS, Caddy and Spring, a brace left open, and other servers' variables. */
const CERTAIN = [
  /\\+\d+/,
  /\\+[gk]?[<{]\w+[>}]/,
  /\$\\?[<({]\w+[>)}]?/,
  /\{(?:R:|re\.|http\.regexp\.)(?:\w+\.)?\w+\}/i,
  /\$&(?![\w-]+=)/,
  /%\{[\w:-]+\}|\{(?:C:\d|HTTP_\w+|REQUEST_URI|QUERY_STRING|uri)\}/,
]
/** Spellings that are plain text unless the pattern has the group: Apache's `%1`, and a router's `{id}` and `:id`. */
const POSSIBLE = [/%(\d)(?![\da-f])/gi, /\{+(\w+)\}+/g, /(?<=[/=]):(\w+)/g]
/** Plain text unless the pattern ends in a repetition. */
const REST = /(?<=\/)(?::splat\b|\*+$)/

/** The part of a target that spells a capture as another program does, and so would be sent as text. */
export function foreignCapture(target: string, written: string, pattern: RE2JS): string | undefined {
  const text = target.replace(/\$(?:\$|\{\w+\})/g, '_')
  const namesGroup = ([found, group = '']: RegExpExecArray): boolean =>
    /^\d+$/.test(group)
      ? Number(group) <= pattern.groupCount()
      : Object.hasOwn(pattern.namedGroups(), group) || written.includes(`/${found}`)
  const certain = /[*+]\)?\$?$/.test(written) ? [...CERTAIN, REST] : CERTAIN
  const match =
    certain.map((spelling) => spelling.exec(text)).find(Boolean) ??
    POSSIBLE.flatMap((spelling) => [...text.matchAll(spelling)]).find(namesGroup)
  return match?.[0]
}
