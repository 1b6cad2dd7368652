import { Type, type StaticDecode } from '@sinclair/typebox'
import Fastify, { type FastifyInstance } from 'fastify'
import iris, { Body, Controller, Produces, Refine, Returns, Upload } from 'fastify-iris'
import { basename } from 'node:path'

const Stay = Type.Object({
  guest: Type.String({ minLength: 1 }),
  zip: Type.String(),
  from: Type.Date({ format: 'date' }),
  to: Type.Date({ format: 'date' }),
  extras: Type.Array(Type.String(), { default: [] }),
})

const Application = Refine(
  Type.Object({
    ...Stay.properties,
    passport: Type.Optional(Upload({ maxSize: '5mb', types: ['image/*', 'application/pdf'] })),
  }),
  ({ from, to }) => to > from || { to: 'Must be after from' },
)

const Booking = Type.Object(
  { ...Stay.properties, savedAs: Type.Optional(Type.String()) },
  { xml: { name: 'booking' } },
)

/** Takes a booking in any format, and answers in the one that the client asks for. */
export default async function buildApp(scans: string): Promise<FastifyInstance> {
  @Controller('/bookings')
  class BookingController {
    @Produces('json', 'xml', 'yaml', 'msgpack')
    @Returns(Booking, { status: 201 })
    async Post(
      @Body(Application) booking: StaticDecode<typeof Application>,
    ): Promise<StaticDecode<typeof Booking>> {
      const path = await booking.passport?.saveTo(scans)
      return { ...booking, savedAs: path && basename(path) }
    }
  }

  const app = Fastify()
  await app.register(iris, { controllers: [BookingController] })
  return app
}
