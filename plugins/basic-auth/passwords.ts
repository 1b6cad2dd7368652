// Tells a configured password from text that was not meant as one: a value that was never set, a
// placeholder that nothing expanded, or a hash that cannot be verified. Each would be accepted as typed.

const BCRYPT = /^\$2[aby]\$(0[4-9]|[12]\d|3[01])\$[./A-Za-z\d]{53}$/

/** What YAML, JavaScript and template languages print for a missing value. */
const UNSET = [/^(null|~|undefined|)$/i, /^(None|nil|NaN|<nil>|<no value>|\[object \w+\])$/]

/** A variable's name, as people write one. A word such as `winter`, or random text such as `K7q2M9`, may be a password. */
const NAME = String.raw`([A-Z]{2,}|[A-Z][A-Z\d]*(_[A-Z\d]+)+|[a-z]+(_[a-z]+)+|[a-z]*[pP]assword|(PASS|PASSWORD|SECRET)\d|pass|secret)`

const PLACEHOLDERS = [
  // An expression: ${x}, $(x), #{x}, %{x}, {{ x }} and <%= x %>.
  /^(\$+\{.+\}|\$\([\w ./<-]+\)|[#%]\{[\w .:'"[\]]+\}|\{\{.+\}\}|<%.+%>)$/,
  // A look-up in the environment, or words such as <your password>.
  /^(\$env:\w+|%env\(.+\)%|\{(env\.|\$)\w+\}|process\.env\.\w+|<[a-z _-]*password[a-z _-]*>)$/i,
  // A name after `$` or between two marks: $NAME, %NAME%, {NAME}, <NAME>, @NAME@ and __NAME__.
  new RegExp(String.raw`^(\$+${NAME}|%${NAME}%|\{${NAME}\}|<${NAME}>|@+${NAME}@+|__${NAME}__)$`),
  // Anywhere in the text: ${NAME}, ${NAME:-default} and {{ name }}.
  new RegExp(String.raw`\$\{${NAME}(:?[-?][^}]*)?\}|\{\{ [\w.]+ \}\}`),
]

/** Each may follow a name and a colon, as in a line of an htpasswd file. */
const OTHER_HASHES = [
  // The schemes of crypt(3), Apache and PHC, also with each `$` doubled or escaped for a shell.
  /(^|:)["' ]*[\\$]?\$(2[a-z]?|[156y]|apr1|argon2\w*|scrypt|pbkdf2[\w-]*|bcrypt[\w-]*)\\?\$[\w./+=,$\\-]*(["' \u2026]*$|:)/,
  /(^|:) *\$([37PHS]|gy|md5|sha1)\$[\w./$]{20}/,
  // The schemes of LDAP, nginx and Spring, and then those of Django and Werkzeug.
  /(^|:) *\{(S?SHA[\d-]*|S?MD5|B?CRYPT|SCRYPT|PBKDF2[\w-]*|ARGON2\w*|PLAIN|NOOP)\}/i,
  /^(pbkdf2[_:]sha\d+[$:]|scrypt[$:]\d|argon2\$argon2)/,
  // bcrypt that has lost its start or gained a prefix, or is in Base64.
  /2[abxy]\$\d\d\$[./A-Za-z\d]{20}|\$\d\d\$[./A-Za-z\d]{53}|^JDJ[hi5]JD[\w+/=]{74}$/,
]

export const HOW_TO_HASH = 'Make a bcrypt hash with: htpasswd -nB NAME'

const matches = (patterns: RegExp[], text: string): boolean => patterns.some((each) => each.test(text.trim()))

export const isBcrypt = (password: string): boolean => BCRYPT.test(password)

export const isPlaceholder = (text: string): boolean => matches(PLACEHOLDERS, text)

/** What is wrong with this text as the user's plain password, as the end of a sentence. */
export function plainPasswordProblem(password: string, username: string): string | undefined {
  if (matches(UNSET, password)) return 'stands for no value'
  if (isPlaceholder(password)) return 'is a placeholder, and nothing expands it. Read the variable in code'
  // A hash of `htpasswd -d` has no prefix, only its 13 characters.
  const isCryptLine = password.slice(0, -13) === `${username}:` && /[./A-Za-z\d]{13}$/.test(password)
  if (!isCryptLine && !matches(OTHER_HASHES, password)) return undefined
  return 'is a damaged hash, one that is not bcrypt, or a whole htpasswd line (keep only what follows the colon)'
}
