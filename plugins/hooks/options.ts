import type { NoOptions } from '../../lib/plugin/define.js'
import type { Rules } from '../../lib/plugin/options.js'

export type HooksOptions = NoOptions

export const rules: Rules<HooksOptions> = {}
