// npm run bench -- [--all | --rest | name ...] [--rounds 4] [--seconds 2] [--warm-up 5] [--no-peers]
import { mkdirSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { cpus } from 'node:os'
import { join } from 'node:path'
import { parseArgs } from 'node:util'
import { PUBLIC } from './apps/domain.js'
import { CHECKS, MORE_CHECKS } from './checks/index.js'
import { median, rounded, spread } from './harness/figures.js'
import { compare, type Side } from './harness/pair.js'
import { withRedis } from './harness/redis.js'
import { measures, misses, rivals, throughput, verdict } from './harness/report.js'
import { MORE_WORKLOADS, WORKLOADS, type Workload } from './workloads.js'

const HEADLINE_NODE = '24'
/** The floor of a row that has no target of its own. */
const TIE = 0.95

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    all: { type: 'boolean' },
    rest: { type: 'boolean' },
    rounds: { type: 'string', default: '4' },
    seconds: { type: 'string', default: '2' },
    'warm-up': { type: 'string', default: '5' },
    'no-peers': { type: 'boolean' },
  },
})

function wholeNumber(name: 'rounds' | 'seconds' | 'warm-up'): number {
  if (!/^[1-9]\d*$/.test(values[name])) throw new Error(`--${name} needs a whole number above 0`)
  return Number(values[name])
}

const timing = {
  rounds: wholeNumber('rounds'),
  seconds: wholeNumber('seconds'),
  warmUp: wholeNumber('warm-up'),
}
const [workloads, checks] = [
  { ...WORKLOADS, ...MORE_WORKLOADS },
  { ...CHECKS, ...MORE_CHECKS },
]
const usual = [WORKLOADS, CHECKS].flatMap(Object.keys)
const rest = [MORE_WORKLOADS, MORE_CHECKS].flatMap(Object.keys)
const known = [...usual, ...rest]
if (new Set(known).size < known.length) throw new Error('Two parts of the benchmark share a name')
const names = positionals.length > 0 ? positionals : values.all ? known : values.rest ? rest : usual
if (!names.every((name) => known.includes(name))) throw new Error(`The names are: ${known.join(', ')}`)
if (cpus().length < 2) throw new Error('The benchmark needs two cores')
if (process.versions.node.split('.')[0] !== HEADLINE_NODE) {
  console.error(
    `Warning: the servers run on the Node that runs this script, ${process.version}. The targets are for Node ${HEADLINE_NODE}.`,
  )
}

mkdirSync(PUBLIC, { recursive: true })
writeFileSync(
  join(PUBLIC, 'app.css'),
  Array.from({ length: 1000 }, (_, index) => `.c${index}{top:${index}px}`.padEnd(20)).join(''),
)

/** The other frameworks, each with the ratio to it that fastify-iris must reach. */
const RIVALS = { nest: { name: 'NestJS', floor: 2 }, hono: { name: 'Hono', floor: 0.95 } }

async function measure(workload: Workload, rival?: keyof typeof RIVALS): Promise<void> {
  const { app, title, needsRedis } = workload
  const sides: [Side, Side] = workload.sides ?? [
    ['iris', app],
    [rival ?? 'fastify', app],
  ]
  const run = () => compare(sides, workload, timing)
  const samples = await (needsRedis ? withRedis(run) : run())
  const ratios = samples.map(([ours, theirs]) => ours / theirs)
  const rates = [0, 1].map((side) => (median(samples.map((pair) => pair[side]!)) / 1000).toFixed(1))
  const { floor = TIE } = rival === undefined ? workload : RIVALS[rival]
  const figures = [
    spread(ratios),
    rates.join(' / '),
    verdict(rounded(median(ratios)) >= floor, floor.toFixed(2)),
  ] as const
  if (rival === undefined) throughput.add(title, ...figures)
  else rivals.add(title, RIVALS[rival].name, ...figures)
}

/** A part that breaks is reported, and the others still run. */
const broken: string[] = []
async function attempt(name: string, work: () => unknown): Promise<void> {
  try {
    await work()
  } catch (error) {
    console.error(error)
    broken.push(name)
  }
}

for (const name of names) {
  const workload = workloads[name]
  if (workload === undefined) {
    await attempt(name, () => checks[name]!(timing))
    continue
  }
  await attempt(name, () => measure(workload))
  for (const rival of values['no-peers'] ? [] : (workload.peers ?? []))
    await attempt(`${name} (${rival})`, () => measure(workload, rival))
}

const { version } = createRequire(import.meta.url)('fastify/package.json') as { version: string }
const command = ['npm run bench', ...process.argv.slice(2)].join(' ').replace(/(?<=bench) /, ' -- ')
console.log(
  `\nMeasured with \`${command}\` on Node ${process.versions.node} and Fastify ${version}, on ${cpus().length} cores of ${cpus()[0]!.model.trim()}. ` +
    `The run took ${(process.uptime() / 60).toFixed(1)} minutes.`,
)
rivals.print()
throughput.print()
measures.print()

const faults = [...misses.map((row) => `- Missed: ${row}`), ...broken.map((name) => `- Did not run: ${name}`)]
console.log(`\n${faults.length === 0 ? 'No target is missed.' : faults.join('\n')}`)
if (faults.length > 0) process.exitCode = 1
