import type { AnyMethod } from '../../lib/controllers/checks.js'
import { recorder, routeOptions } from '../../lib/controllers/decorators.js'
import { checkOptions, is, type Rules } from '../../lib/core/options.js'

export interface ToolOptions {
  /** Default: the id of the route's operation, such as `Invoice_PostByPay`. */
  name?: string
  /** What the tool does, for a model to choose it by. Default: the operation's description, or its summary. */
  description?: string
  /** Headers that the route declares and that a model may set, beside `Idempotency-Key` and `If-Match`. */
  headers?: readonly string[]
}

declare module 'fastify' {
  interface FastifyContextConfig {
    /** Offers the route as an MCP tool. It needs the `mcp` plugin. */
    tool?: ToolOptions | boolean
  }
}

export const toolRules: Rules<ToolOptions> = {
  name: is.text("from 1 to 128 ASCII letters, digits, '_', '-' and '.'", /^[\w.-]{1,128}$/),
  description: is.string,
  headers: is.listOf(is.string),
}

export interface ToolDecorator {
  (method: AnyMethod, context: ClassMethodDecoratorContext): void
  (prototype: object, name: string | symbol, descriptor?: PropertyDescriptor): void
}

/**
 * Offers a method as an MCP tool. A call is a request to the method's route. It needs the option `mcp`.
 *
 * @example
 * class Invoices { @Tool({ name: 'pay_invoice', description: 'Pays an invoice' }) PostByPay(id: number) { ... } }
 */
export function Tool(options: ToolOptions = {}): ToolDecorator {
  checkOptions('@Tool', options, toolRules)
  return recorder('Tool', routeOptions, { config: { tool: options } })
}
