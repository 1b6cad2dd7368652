import { z } from 'zod'
import { Filled, Name, Text } from '../text.js'

const email = Filled.max(254, 'is too long')
  .pipe(z.email('is invalid'))
  .meta({ examples: ['ada@example.com'] })
const anyPassword = Filled.meta({ examples: ['a sample password'] })
const password = anyPassword.min(8, 'is too short (minimum is 8 characters)').max(1000, 'is too long')
const clearable = Text.max(2000, 'is too long')
  .transform((text) => text || null)
  .nullable()
const account = z.object({ email, password, username: Name.meta({ examples: ['ada'] }) })

export const Login = z.object({ user: z.object({ email, password: anyPassword }) })
export const NewUser = z.object({ user: account })
export const UserChanges = z.object({ user: account.extend({ bio: clearable, image: clearable }).partial() })
export type Login = z.infer<typeof Login>
export type NewUser = z.infer<typeof NewUser>
export type UserChanges = z.infer<typeof UserChanges>

const person = z.object({ username: z.string(), bio: z.string().nullable(), image: z.string().nullable() })
const User = person.extend({ email: z.string(), token: z.string() }).meta({ id: 'User' })
export const Profile = person.extend({ following: z.boolean() }).meta({ id: 'Profile' })

export const OneUser = z.object({ user: User })
export const OneProfile = z.object({ profile: Profile })
export type User = z.infer<typeof User>
export type Profile = z.infer<typeof Profile>
