import { Controller } from 'fastify-iris'

@Controller('/hello', { by: '{name:string max(100)}' })
export class HelloController {
  Get(): string {
    return 'Hello from fastify-iris'
  }

  GetBy(name: string): string {
    return `Hello, ${name}`
  }
}
