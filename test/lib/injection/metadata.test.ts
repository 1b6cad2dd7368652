import { Injectable } from 'fastify-iris'
import mvc from 'fastify-iris/mvc'
import t from 'tap'
import { appWith } from '../../support/app.js'

t.test("a constructor that passes its arguments on gets its parent's dependencies", async (t) => {
  @Injectable()
  class Clock {}
  @Injectable()
  class Base {
    constructor(readonly clock: Clock) {}
  }
  @Injectable()
  class Counted extends Base {
    count: number
    constructor(...args: ConstructorParameters<typeof Base>) {
      super(...args)
      this.count = args.length
    }
  }
  t.strictSame(Reflect.getOwnMetadata('design:paramtypes', Counted), [Object])
  const app = await appWith(t, mvc, { providers: [Counted] })
  await app.ready()
  t.type(app.container.get(Counted).clock, Clock)
})
