-- Follows clock.lua in claim.lua, renew.lua and finish.lua. A lease is a field of the entry's hash,
-- so it goes when the entry's guard does. It reads `stamp owner deadline awaited`; the owner `*`
-- lets all load at once.
--
-- KEYS[1]    the entry
-- ARGV[1-5]  the entry's token; the shape; the stamp's digest; the owner; a lease's milliseconds

local entry, stamp, owner, length = KEYS[1], ARGV[3], ARGV[4], tonumber(ARGV[5])
local value_field, lease_field = 'v' .. ARGV[2], 'l' .. ARGV[2]
local fields = redis.pcall('HMGET', entry, 't', lease_field)
local is_current = fields[1] == ARGV[1]
local held_stamp, holder, deadline, awaited =
  string.match(fields[2] or '', '^(%x+) (%S+) (%d+) ([01])$')
if held_stamp ~= stamp then
  holder = nil
end

local function set_lease(to, lapses, is_awaited)
  local lease = string.format('%s %s %.0f %s', stamp, to, lapses, is_awaited)
  redis.call('HSET', entry, 't', ARGV[1], lease_field, lease)
end

local function live_for(milliseconds)
  if redis.call('PTTL', entry) < tonumber(milliseconds) then
    redis.call('PEXPIRE', entry, milliseconds)
  end
end

