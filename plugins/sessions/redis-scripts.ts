/**
 * The Lua scripts of sessions in Redis. Each names one key, the session's hash, so it also runs in a cluster.
 *
 * The hash has `format`, `ends` and `flash`, which is one line of JSON for each message. Every other field
 * is a key of the session with its value, both as JSON, so its name starts with a quotation mark. The
 * scripts never parse that JSON, since Lua's parser would round numbers and turn `[]` into `{}`.
 */
import { REQUIRE_ROOM } from '../../lib/contracts/shared.js'

/** Records outlive releases: a new layout takes a new number, and the old ones stay readable. */
export const FORMAT = '1'

/** Takes the time and `idleTimeout`. It returns nil unless the session is live, and sets `life` to its time to live. */
const REQUIRE_LIVE = `
local format, ends = unpack(redis.call('HMGET', KEYS[1], 'format', 'ends'))
if format ~= '${FORMAT}' then return nil end
local life = math.min((tonumber(ends) or 0) - ARGV[1], ARGV[2])
if life <= 0 then return nil end`

/**
 * Returns the fields of a live session. It puts off the idle expiry once that gains the third argument's
 * milliseconds, so that most reads cause no write to the disk or to replicas. A Redis that refuses that write is still read.
 */
export const READ = `${REQUIRE_LIVE}
if math.abs(life - redis.call('PTTL', KEYS[1])) >= tonumber(ARGV[3]) then redis.pcall('PEXPIRE', KEYS[1], life) end
return redis.call('HGETALL', KEYS[1])`

/**
 * Merges a request's changes into a live session. Its further arguments are `maxSize`, the ids of the flash
 * messages taken, the lines of those added, and then pairs of field and value, where '' deletes the field.
 * It returns the merged size, which is that of `stateAsJson`, and writes nothing if that is over `maxSize`.
 */
export const MERGE = `${REQUIRE_LIVE}
local merged, stored = {}, redis.call('HGETALL', KEYS[1])
for i = 1, #stored, 2 do merged[stored[i]] = stored[i + 1] end
for i = 6, #ARGV, 2 do merged[ARGV[i]] = ARGV[i + 1] end

local taken, kept = {}, {}
for id in ARGV[4]:gmatch('%S+') do taken[id] = true end
for line in ((merged.flash or '') .. '\\n' .. ARGV[5]):gmatch('[^\\n]+') do
  if not taken[line:match('^{"id":"(.-)"')] then kept[#kept + 1] = line end
end
local flash = table.concat(kept, '\\n')

local size, comma = #'[{},[]]' + #flash, 0
for field, value in pairs(merged) do
  if field:sub(1, 1) == '"' and value ~= '' then size, comma = size + comma + #field + #':' + #value, 1 end
end
if size > tonumber(ARGV[3]) then return size end

redis.call('HSET', KEYS[1], 'flash', flash)
for i = 6, #ARGV, 2 do
  if ARGV[i + 1] == '' then redis.call('HDEL', KEYS[1], ARGV[i])
  else redis.call('HSET', KEYS[1], ARGV[i], ARGV[i + 1]) end
end
redis.call('PEXPIRE', KEYS[1], life)
return size`

/** Writes a whole session. Its arguments are the time to live, and then pairs of field and value. */
export const WRITE = `${REQUIRE_ROOM}
redis.call('DEL', KEYS[1])
for i = 2, #ARGV, 2 do redis.call('HSET', KEYS[1], ARGV[i], ARGV[i + 1]) end
redis.call('PEXPIRE', KEYS[1], ARGV[1])`

/** Deletes a session, and returns the fields that it had. */
export const REMOVE = `
local fields = redis.call('HGETALL', KEYS[1])
redis.call('DEL', KEYS[1])
return fields`
