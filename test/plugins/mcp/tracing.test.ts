// Runs alone: it registers a global tracer.
import { FastifyOtelInstrumentation } from '@fastify/otel'
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-node'
import iris from 'fastify-iris'
import t from 'tap'
import { bare, listen, until } from '../../support/app.js'
import { connect } from '../../support/mcp.js'

t.test("a call's route is traced inside the caller's trace", async (t) => {
  const exporter = new InMemorySpanExporter()
  new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register()
  const app = bare(t)
  await app.register(new FastifyOtelInstrumentation().plugin())
  await app.register(iris, { mcp: true })
  app.get('/work', { config: { tool: { name: 'work' } } }, async () => ({}))
  const traceId = '1'.repeat(32)
  const headers = { traceparent: `00-${traceId}-${'2'.repeat(16)}-01` }
  const { call } = await connect(t, `${await listen(app)}/mcp`, { headers })
  await call('work')

  const spanOf = (test) => exporter.getFinishedSpans().find(test)
  const inner = () => spanOf(({ attributes }) => attributes['url.path'] === '/work')
  const parent = () => spanOf((span) => span.spanContext().spanId === inner()?.parentSpanContext.spanId)
  await until(parent)
  t.equal(inner().spanContext().traceId, traceId)
  t.equal(parent().attributes['http.route'], '/mcp')
})
