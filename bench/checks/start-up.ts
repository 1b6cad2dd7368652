import { execFileSync } from 'node:child_process'
import { median, megabytes } from '../harness/figures.js'
import type { Timing } from '../harness/pair.js'
import { measures, verdict } from '../harness/report.js'
import { pathOf } from '../harness/server.js'

type Figures = Record<'ms' | 'rss', number>

/** Runs the programs in turn, so that a slow spell of the machine falls on all. Gives each one's medians. */
function inTurn(rounds: number, ...programs: string[][]): Figures[] {
  const runs = Array.from({ length: rounds }, () =>
    programs.map(([name, ...args]) => {
      const printed = execFileSync(process.execPath, [pathOf(`../programs/${name}.js`), ...args], {
        encoding: 'utf8',
      })
      return JSON.parse(printed) as Figures
    }),
  )
  const of = (index: number, figure: keyof Figures): number => median(runs.map((run) => run[index]![figure]))
  return programs.map((_, index) => ({ ms: of(index, 'ms'), rss: of(index, 'rss') }))
}

export function startUp({ rounds }: Timing): void {
  const programs = [
    ['iris', '1000'],
    ['fastify', '1000'],
    ['iris', '10000'],
  ].map((args) => ['many-routes', ...args])
  const [ours, theirs, tenfold] = inTurn(rounds, ...programs).map(({ ms }) => Math.round(ms)) as [
    number,
    number,
    number,
  ]
  const [faster, growth] = [theirs / ours, tenfold / ours]
  measures.add(
    'Start-up with 1,000 validated routes',
    `${ours} ms against ${theirs} ms: ${faster.toFixed(1)} times as fast`,
    verdict(faster >= 4, '4 times'),
  )
  measures.add(
    'Start-up with 10,000',
    `${tenfold} ms: ${growth.toFixed(1)} times as long`,
    verdict(growth <= 12, '12 times at most'),
  )
}

export function hello({ rounds }: Timing): void {
  const [ours, theirs] = inTurn(rounds * 5, ['hello-iris'], ['hello-fastify']) as [Figures, Figures]
  const [time, memory] = [ours.ms / theirs.ms, ours.rss / theirs.rss]
  measures.add(
    'Hello world: time until it listens',
    `${Math.round(ours.ms)} ms against ${Math.round(theirs.ms)} ms: ${time.toFixed(2)}`,
    verdict(time <= 1.3, '1.3 at most'),
  )
  measures.add(
    'Hello world: memory',
    `${megabytes(ours.rss)} MB against ${megabytes(theirs.rss)} MB: ${memory.toFixed(2)}`,
    verdict(memory <= 1.3, '1.3 at most'),
  )
}

export function document({ rounds }: Timing): void {
  const [ours, theirs] = inTurn(rounds, ['document', 'iris'], ['document', 'fastify']) as [Figures, Figures]
  measures.add(
    'The OpenAPI document of 1,000 routes, against @fastify/swagger',
    `${Math.round(ours.ms)} ms against ${Math.round(theirs.ms)} ms`,
  )
}
