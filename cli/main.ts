#!/usr/bin/env node
import { fork } from 'node:child_process'
import { once } from 'node:events'
import { parseArgs } from 'node:util'
import { DESCRIBE_VARIABLE, isOnlyDescribed } from '../lib/contracts/services.js'
import { messageOf } from '../lib/core/errors.js'
import { writeClient } from './client/command.js'
import { printRoutes, writeOpenApi } from './inspect.js'
import { createProject, ownPackage } from './new.js'

const HELP = `Usage: fastify-iris <command>

  new <dir>                        Write a small working project into a new or empty folder
  routes <module> [--json]         Print the route table, with guards
  openapi <module> [--out <file>]  Write the OpenAPI document
  client <module> [--out <file>]   Write a typed client. With --check, only fail if the file is stale

  -h, --help     Print this
  -v, --version  Print the version

<module> is a JavaScript file whose default export is a Fastify app, or a function that builds one.
Its services are not started.
The exit code is 0 for success, 1 for failure and 2 for a wrong command line.
`

const OPTIONS = {
  help: { type: 'boolean', short: 'h' },
  version: { type: 'boolean', short: 'v' },
  check: { type: 'boolean' },
  json: { type: 'boolean' },
  out: { type: 'string', short: 'o' },
} as const

type Action = () => Promise<string | Ending> | string

/** Parses the command line into an action, which returns the text to print. Throws for a wrong command line. */
function actionOf(args: string[]): Action {
  const { values, positionals } = parseArgs({ args, options: OPTIONS, allowPositionals: true })
  if (values.help) return () => HELP
  if (values.version) return () => `${ownPackage().version}\n`

  const [name, target = '', ...rest] = positionals
  const commands = new Map<string | undefined, [options: string[], action: Action]>([
    ['new', [[], () => createProject(target)]],
    ['routes', [['json'], apart(() => printRoutes(target, values.json === true))]],
    ['openapi', [['out'], apart(() => writeOpenApi(target, values.out))]],
    ['client', [['out', 'check'], apart(() => writeClient(target, values.out, values.check === true))]],
  ])
  const [options = [], action] = commands.get(name) ?? []
  if (action === undefined)
    throw new Error(name === undefined ? 'Give a command' : `Unknown command '${name}'`)
  if (target === '' || rest.length > 0)
    throw new Error(`'${name}' takes one ${name === 'new' ? 'folder' : 'module'}`)
  const stray = Object.keys(values).find((key) => !options.includes(key))
  if (stray !== undefined) throw new Error(`'${name}' has no option --${stray}`)
  if (values.check && values.out === undefined) throw new Error('--check needs --out, the file to check')
  return action
}

/** How the command ends, and what it prints. */
interface Ending {
  code: number
  text: string
}

const isChild = isOnlyDescribed() && process.send !== undefined

/**
 * Runs an action that loads the app in a child process, whose standard output is our standard error.
 * Nothing less keeps a logger out of our output, since loggers write to the file descriptor.
 */
function apart(action: Action): Action {
  if (isChild) return action
  return async () => {
    const child = fork(process.argv[1]!, process.argv.slice(2), {
      env: { ...process.env, [DESCRIBE_VARIABLE]: '1' },
      stdio: ['ignore', 2, 2, 'ipc'],
    })
    let ending: Ending = { code: 1, text: 'IRIS_CLI: The app ended the process before it had loaded.\n' }
    child.on('message', (message: { ending?: Ending } | null) => (ending = message?.ending ?? ending))
    await once(child, 'close')
    return ending
  }
}

async function main(): Promise<Ending> {
  let action: Action
  try {
    action = actionOf(process.argv.slice(2))
  } catch (error) {
    return { code: 2, text: `${messageOf(error)}\n\n${HELP}` }
  }
  try {
    const outcome = await action()
    return typeof outcome === 'string' ? { code: 0, text: outcome } : outcome
  } catch (error) {
    const { code, stack } = Object(error) as NodeJS.ErrnoException
    return {
      code: 1,
      text: `${code === undefined ? (stack ?? messageOf(error)) : `${code}: ${messageOf(error)}`}\n`,
    }
  }
}

const ending = await main()
// The user's app may have left a timer or socket open.
const exit = (): never => process.exit(ending.code)
if (isChild) process.send!({ ending }, exit)
else (ending.code === 0 ? process.stdout : process.stderr).on('error', exit).write(ending.text, exit)
