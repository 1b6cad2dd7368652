import type { NoOptions } from '../../lib/plugin/define.js'
import type { Rules } from '../../lib/plugin/options.js'

export type NegotiationOptions = NoOptions

export const rules: Rules<NegotiationOptions> = {}
