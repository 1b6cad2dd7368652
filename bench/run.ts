// npm run bench -- [--rounds 6] [--seconds 3] [--warm-up 6] [--no-peers] [name ...]
import { mkdirSync, writeFileSync } from 'node:fs'
import { cpus } from 'node:os'
import { join } from 'node:path'
import { parseArgs } from 'node:util'
import { PUBLIC } from './apps/domain.js'
import { CHECKS } from './checks/index.js'
import { median, megabytes, printHead, printRow, spread, verdict } from './harness/figures.js'
import { compare, type Sample, type Side } from './harness/pair.js'
import { WORKLOADS, type Workload } from './workloads.js'

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    rounds: { type: 'string', default: '6' },
    seconds: { type: 'string', default: '3' },
    'warm-up': { type: 'string', default: '6' },
    'no-peers': { type: 'boolean' },
  },
})
const timing = {
  rounds: Number(values.rounds),
  seconds: Number(values.seconds),
  warmUp: Number(values['warm-up']),
}
const known = [...Object.keys(WORKLOADS), ...Object.keys(CHECKS)]
if (new Set(known).size < known.length) throw new Error('A workload and a check share a name')
const names = positionals.length > 0 ? positionals : known
if (!names.every((name) => known.includes(name))) throw new Error(`The names are: ${known.join(', ')}`)
if (cpus().length < 2) throw new Error('The benchmark needs two cores')

mkdirSync(PUBLIC, { recursive: true })
writeFileSync(
  join(PUBLIC, 'app.css'),
  Array.from({ length: 1000 }, (_, index) => `.c${index}{top:${index}px}`.padEnd(20)).join(''),
)

async function report(workload: Workload, sides: [Side, Side], floor?: number): Promise<void> {
  const samples = await compare(sides, workload, timing)
  const ratios = samples.map(([ours, theirs]) => ours.rate / theirs.rate)
  const both = (figure: keyof Sample, write: (value: number) => string): string =>
    ([0, 1] as const).map((side) => write(median(samples.map((pair) => pair[side][figure])))).join(' / ')
  printRow(
    workload.title,
    sides[0][0],
    spread(ratios),
    floor === undefined ? '' : verdict(Number(median(ratios).toFixed(2)) >= floor, floor.toFixed(2)),
    both('rate', (rate) => (rate / 1000).toFixed(1)),
    both('p99Ms', (ms) => ms.toFixed(1)),
    both('rss', megabytes),
  )
}

console.log(
  `Node ${process.version}, ${cpus().length} cores of ${cpus()[0]!.model}, ${timing.rounds} rounds of ${timing.seconds} s`,
)
const workloads = names.flatMap((name) => WORKLOADS[name] ?? [])
if (workloads.length > 0)
  printHead('Work', 'Contender', 'Ratio (range)', 'Floor', 'Thousands per CPU second', 'p99 ms', 'RSS MB')
for (const workload of workloads) {
  const { app, floor, peers = [] } = workload
  await report(
    workload,
    workload.sides ?? [
      ['iris', app],
      ['fastify', app],
    ],
    floor,
  )
  for (const peer of values['no-peers'] ? [] : peers)
    await report(workload, [
      [peer, app],
      ['fastify', app],
    ])
}

const checks = names.flatMap((name) => CHECKS[name] ?? [])
if (checks.length > 0) printHead('Measure', 'Result', 'Target')
for (const check of checks) await check(timing.rounds)
