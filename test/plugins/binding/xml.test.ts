import { Type, type TSchema } from '@sinclair/typebox'
import binding from 'fastify-iris/binding'
import t from 'tap'
import { z } from 'zod'
import { appWith } from '../../support/app.js'
import { binderOn, post } from './support.js'

const { Array: List, Object: Fields, Optional, Literal, Union } = Type
const [Text, Int, When] = [Type.String(), Type.Integer(), Type.Date()]
const XSI = 'http://www.w3.org/2001/XMLSchema-instance'

/** Each case is a schema, a body, and the value or a pattern of the refusal. */
async function check(t, cases) {
  const app = await appWith(t, binding)
  const binders = cases.map(([schema]) => binderOn(app, schema))
  for (const [index, [, body, expected]] of cases.entries()) {
    const found = await binders[index](body, 'application/xml')
    if (expected instanceof RegExp) t.match(String(found), expected, body)
    else t.strictSame(found, expected, body)
  }
}

t.test('a wrapper keeps its rows', (t) => {
  const User = Fields({ id: Int })
  const of = (key, options = {}, item: TSchema = User) => Fields({ [key]: List(item, options) })
  const rows = '<user><id>1</id></user><user><id>2</id></user>'
  const users = [{ id: 1 }, { id: 2 }]
  const [WRAPPED, BARE] = [true, false].map((wrapped) => ({ xml: { wrapped } }))
  const Named = Fields({ id: Int, name: Text })
  const both = /^400 .* one item, or a wrapper.*wrapped/
  const book = '<book id="9"><author id="1"/></book>'
  const entry = '<entry><id>9</id><source><id>1</id></source></entry>'
  const loneRow = '<staff><id>9</id><user><id>1</id></user></staff>'
  const fitsBothWays = [
    `<m><users id="9">${rows}</users></m>`,
    '<m><users id="9"><user id="1"/><user id="2"/></users></m>',
    `<m><users><id>9</id><count>2</count>${rows}</users></m>`,
  ]
  return check(t, [
    ...fitsBothWays.flatMap((body) => [
      [of('users'), body, { users }],
      [Fields({ users: Union([User, List(User)]) }), body, { users }],
      [of('users', BARE), body, { users: [{ id: 9 }] }],
      [of('staff'), body.replaceAll('users', 'staff'), both],
      [of('staff', WRAPPED), body.replaceAll('users', 'staff'), { staff: users }],
    ]),
    [of('staff'), `<m><staff page="1">${rows}</staff></m>`, { staff: users }],
    [of('staff'), `<m><staff><count>2</count>${rows}</staff></m>`, { staff: users }],
    [of('users', {}, Type.Partial(User)), `<m><users><count>2</count>${rows}</users></m>`, { users }],
    [
      of('Leute', {}, Named),
      '<m><Leute id="9"><Person id="1" name="Kim"/></Leute></m>',
      { Leute: [{ id: 1, name: 'Kim' }] },
    ],
    [Fields({ users: Union([User, List(User)]) }), `<m><users>${rows}</users></m>`, { users }],
    [List(User), `<users id="9">${rows}</users>`, users],
    [of('users'), '<m><users count="0"/></m>', { users: [] }],
    [of('users'), '<m><users di="1"/></m>', /^400 .*\/users\/0\/id: Required/],
    [of('users'), '<m><users id="9"><note>x</note></users></m>', { users: [{ id: 9 }] }],
    [of('users'), '<m><users id="9"><user><x/></user></users></m>', /^400 .*\/users\/0\/id: Required/],
    [of('users'), `<m><users>${rows}<admin id="3"/></users></m>`, both],
    [of('users'), `<m><users id="8">${rows}</users><users id="9">${rows}</users></m>`, /^400 .* repeated/],
    [
      of('staff'),
      `<m><staff page="1">${rows}</staff><staff page="2">${rows}</staff></m>`,
      /^400 .* repeated/,
    ],
    [of('book'), `<m>${book}</m>`, both],
    [of('book', BARE), `<m>${book}</m>`, { book: [{ id: 9 }] }],
    [of('book'), `<m>${book}${book}</m>`, { book: [{ id: 9 }, { id: 9 }] }],
    [of('entry'), `<m>${entry}</m>`, both],
    [of('entry', BARE), `<m>${entry}</m>`, { entry: [{ id: 9 }] }],
    [of('staff'), `<m>${loneRow}</m>`, both],
    [of('staff', WRAPPED), `<m>${loneRow}</m>`, { staff: [{ id: 1 }] }],
    [
      of('entry', {}, Named),
      '<m><entry><name>a</name><source><id>1</id><name>b</name></source></entry></m>',
      both,
    ],
    [
      of('entry', {}, Type.Partial(Named)),
      '<m><entry><id>9</id><name>a</name><link name="b"/><link name="c"/></entry></m>',
      { entry: [{ id: 9, name: 'a' }] },
    ],
    [
      of('item'),
      '<m xmlns:x="urn:x"><item><id>9</id><x:content id="1"/><x:content id="2"/></item></m>',
      { item: [{ id: 9 }] },
    ],
    [of('node'), '<m><node id="9"><node id="1"/><node id="2"/></node></m>', { node: [{ id: 9 }] }],
    [of('entry'), `<m>${entry}${entry}</m>`, { entry: [{ id: 9 }, { id: 9 }] }],
    [of('a', {}, Type.Record(Text, Text)), '<m><a><item>x</item></a></m>', { a: [{ item: 'x' }] }],
  ])
})

t.test('RSS', (t) => {
  const feed = `<?xml version="1.0"?>
    <rss version="2.0" xmlns:atom="http://www.w3.org/2005/Atom" xmlns:dc="urn:dc" xmlns:i="urn:i" xmlns:m="urn:m">
      <channel>
        <atom:link href="https://a.example/feed" rel="self"/>
        <title>News</title><i:title>Cast</i:title>
        <link>https://a.example/</link>
        <link xmlns="http://www.w3.org/2005/Atom" href="https://hub.example/"/>
        <item>
          <title>One</title><atom:link href="https://a.example/1"/>
          <dc:creator><![CDATA[Kim]]></dc:creator>
          <category>a</category><i:category text="b"/>
          <guid isPermaLink="false">7</guid>
          <pubDate>Sat, 29 Feb 2020 12:00:00 +0100</pubDate>
          <description>Unread <b>markup</b> is no fault</description>
          <i:rating>1</i:rating><m:rating>2</m:rating>
        </item>
      </channel>
    </rss>`
  const channel = (fields) => Fields({ channel: Fields(fields) })
  const Item = Fields({
    title: Text,
    link: Optional(Text),
    creator: Text,
    category: List(Text),
    guid: Text,
    pubDate: When,
  })
  const pubDate = new Date('2020-02-29T11:00:00Z')
  const item = [{ title: 'One', creator: 'Kim', category: ['a'], guid: '7', pubDate }]
  const link = 'https://a.example/'
  return check(t, [
    [
      channel({ title: Text, link: Text, item: List(Item) }),
      feed,
      { channel: { title: 'News', link, item } },
    ],
    [channel({ 'atom:link': Fields({ rel: Text }) }), feed, { channel: { 'atom:link': { rel: 'self' } } }],
    [channel({ item: Fields({ rating: Int }) }), feed, /^400 .*\/channel\/item\/rating: Several namespaces/],
    [
      channel({ item: Fields({ r: Type.Integer({ alias: 'm:rating' }) }) }),
      feed,
      { channel: { item: { r: 2 } } },
    ],
    [undefined, '<a xmlns:x="urn:x"><b>1</b><x:b>2</x:b><x:c>3</x:c></a>', { b: '1', 'x:b': '2', c: '3' }],
  ])
})

t.test('Atom', (t) => {
  const feed = (content) => `<feed xmlns="http://www.w3.org/2005/Atom" xml:lang="en"><entry>
    <title type="text">One</title><media:title xmlns:media="urn:m">Other</media:title>
    <link href="/1"/><updated>2020-02-29T12:00:00.25-05:00</updated>${content}</entry></feed>`
  const xhtml = feed('<content type="xhtml"><div xmlns="http://www.w3.org/1999/xhtml">Hi</div></content>')
  const of = (content) =>
    Fields({
      entry: List(Fields({ title: Text, link: List(Fields({ href: Text })), updated: When, content })),
    })
  const entry = { title: 'One', link: [{ href: '/1' }], updated: new Date('2020-02-29T17:00:00.250Z') }
  return check(t, [
    [of(Text), feed('<content type="html">&lt;p>Hi</content>'), { entry: [{ ...entry, content: '<p>Hi' }] }],
    [of(Fields({ div: Text })), xhtml, { entry: [{ ...entry, content: { div: 'Hi' } }] }],
    [of(Text), xhtml, /^400 .*\/entry\/0\/content: .*CDATA/],
    [of(Fields({ '#text': Optional(Text) })), xhtml, /^400 .*\/entry\/0\/content: .*CDATA/],
  ])
})

t.test('SOAP and WCF', (t) => {
  const envelope = `<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/"><s:Header/><s:Body>
    <Save xmlns="urn:shop"><pet xmlns:a="urn:pets" xmlns:i="${XSI}" i:type="a:Dog">
      <a:type>guard</a:type><a:owner i:nil="true"/><a:born>2020-02-29T12:00:00.1234567Z</a:born>
      <a:tags xmlns:b="urn:arrays"><b:string>x</b:string></a:tags>
      <a:photo>AQID\r\n        BA==</a:photo>
    </pet></Save></s:Body></s:Envelope>`
  const Pet = Fields(
    { type: Text, owner: Type.Null(), born: When, tags: List(Text), photo: Type.Uint8Array() },
    { additionalProperties: false },
  )
  const born = new Date('2020-02-29T12:00:00.123Z')
  const pet = { type: 'guard', owner: null, born, tags: ['x'], photo: Uint8Array.of(1, 2, 3, 4) }
  const dog = `<pet xmlns:i="${XSI}" i:type="Dog"><n>1</n></pet>`
  return check(t, [
    [Fields({ Body: Fields({ Save: Fields({ pet: Pet }) }) }), envelope, { Body: { Save: { pet } } }],
    [Fields({ type: Optional(Text) }), dog, {}],
    [Fields({ type: Type.String({ alias: 'xsi:type' }) }), dog, { type: 'Dog' }],
    [Union(['Cat', 'Dog'].map((tag) => Fields({ type: Literal(tag), n: Int }))), dog, { type: 'Dog', n: 1 }],
  ])
})

t.test('dates', (t) => {
  const dates = {
    'Sat, 29 Feb 2020 12:00:00 GMT': '2020-02-29T12:00:00Z',
    '\n  1 Mar 20 7:05 EST\n': '2020-03-01T12:05:00Z',
    'Friday, 31 December 99 23:00:00 -0130 (local)': '2000-01-01T00:30:00Z',
    '2020-02-29T24:00:00Z': '2020-03-01T00:00:00Z',
    '2020-02-29T12:00+01:00': '2020-02-29T11:00:00Z',
    '2020-02-29+02:00': '2020-02-29T00:00:00Z',
    '2020-02-29T12:00:00': /^400 .*\/at: The time has no zone/,
    'Sat, 29 Feb 2020 12:00:00': /no zone/,
    'Sat, 29 Feb 2020 12:00:00 IST': /zone is unknown/,
    'Mon, 29 Feb 2020 12:00:00 GMT': /day of the week/,
    '30 Feb 2020 12:00:00 GMT': /Expected a date/,
    '1 Foo 2020 12:00:00 GMT': /Expected a date/,
    '2020-02-29T24:00:01Z': /Expected a date/,
  }
  const mail = '1 Mar 2020 00:00 Z'
  return check(t, [
    ...Object.entries(dates).map(([text, at]) => [
      Fields({ at: When }),
      `<m><at>${text}</at></m>`,
      at instanceof RegExp ? at : { at: new Date(at) },
    ]),
    [Fields({ at: List(When) }), `<m at="${mail}"/>`, { at: [new Date('2020-03-01')] }],
    [Fields({ at: Text }), `<m at="${mail}"/>`, { at: mail }],
  ])
})

t.test('a schema of another library gets the same reading', async (t) => {
  const app = await appWith(t, binding)
  const Feed = z.object({
    at: z.date(),
    users: z.array(z.object({ id: z.int() })),
  })
  app.post('/', (request) => request.readXml(Feed))
  const body = '<m at="1 Mar 2020 00:00 Z"><users id="9"><user id="1"/></users></m>'
  t.strictSame((await post(app, '/', body, 'text/xml')).json(), {
    at: '2020-03-01T00:00:00.000Z',
    users: [{ id: 1 }],
  })
})

t.test('mixed content', (t) => {
  const note = '<note>Do <b>not</b> pay</note>'
  const refused = /^400 .* no elements in it/
  return check(t, [
    [undefined, note, { b: 'not', '#text': 'Do not pay' }],
    [
      undefined,
      '<m>x<n>a <b>b <i>c</i></b> d</n></m>',
      { '#text': 'x', n: { '#text': 'a b c d', b: { '#text': 'b ', i: 'c' } } },
    ],
    [Fields({ '#text': Text, b: Text }), note, { '#text': 'Do not pay', b: 'not' }],
    [Fields({ note: Text }), `<m>${note}</m>`, refused],
    [Fields({ note: List(Text) }), `<m>${note}</m>`, refused],
    [Fields({ '#text': Text }), note, refused],
    [Fields({ '#text': Text }), '<note>Do <b>not</b></note>', refused],
    [Fields({ '#text': Text }), '<note>Do<br/>pay</note>', refused],
    [Fields({ '#text': Text }), '<note>Pay<flag on="1"/></note>', { '#text': 'Pay' }],
    [Fields({ '#text': Int }), '<price>9<note>net</note></price>', { '#text': 9 }],
  ])
})

t.test("a union's branch says what is a list", (t) => {
  const Tagged = Union([
    Fields({ kind: Literal('a'), v: List(Text) }),
    Fields({ kind: Literal('b'), v: Text }),
  ])
  const Untagged = Union([Fields({ a: Text, n: Int }), Fields({ v: List(Text) })])
  return check(t, [
    [Tagged, '<m><kind>a</kind><v/></m>', { kind: 'a', v: [] }],
    [Tagged, '<m kind="a"/>', { kind: 'a', v: [] }],
    [Tagged, '<m><kind>b</kind><v/></m>', { kind: 'b', v: '' }],
    [Untagged, '<m><v/></m>', { v: [] }],
    [Untagged, '<m><a>x</a></m>', /^400/],
  ])
})

t.test('under attachValidation, the handler gets a refusal of what the schema would misread', async (t) => {
  const app = await appWith(t, binding)
  const body = Fields({ note: Optional(Text), staff: Optional(List(Fields({ id: Int }))) })
  const schemas = { alone: { body }, mixed: { body, querystring: { type: 'object' } } }
  for (const [name, schema] of Object.entries(schemas))
    app.post(
      `/${name}`,
      { schema, attachValidation: true },
      (request) => request.validationError?.message ?? 'ok',
    )
  for (const name of Object.keys(schemas)) {
    const send = (payload) =>
      app.inject({ method: 'POST', url: `/${name}`, headers: { 'content-type': 'text/xml' }, payload })
    for (const [xml, text] of [
      ['<r><note>Do <b>not</b> pay</note></r>', /^Invalid body \/note: Expected text/],
      ['<r><staff id="9"><user id="1"/></staff></r>', /^Invalid body \/staff: .*wrapper/],
      ['<r><note>Pay</note></r>', /^ok$/],
    ])
      t.match(await send(xml), { statusCode: 200, body: text })
    t.equal((await send('<r>')).statusCode, 400, 'malformed XML is no validation error')
  }
})
