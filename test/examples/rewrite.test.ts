import t from 'tap'
import buildApp from '../../examples/build/rewrite/app.js'
import { expectAll } from '../plugins/rewrite/support.js'

t.test('the rewrite example follows the rules in its file', async (t) => {
  const app = await buildApp()
  t.teardown(() => app.close())
  await expectAll(t, app, [
    ['/seo/about?from=ad', '301 /about?from=ad'],
    ['/about', 'About us'],
    ['/docs/v12/install', '301 /docs'],
    ['/users.txt', 'ada\ngrace'],
    ['/users.json', '["ada","grace"]'],
    ['/about', '301 //www.example.com/about', 'example.com'],
    ['/about', '301 http://newtest.example.com/about', 'test.example.com'],
  ])
})
