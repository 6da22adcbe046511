-- Starts a new epoch unless the present one began under these very primaries: a failover or a
-- restart from a snapshot may have brought deleted guards back.
--
-- KEYS[1]   the epoch
-- ARGV[1]   1 to start one in any case
-- ARGV[2]   how long to remember the primaries, in milliseconds
-- ARGV[3-]  the identity of each primary
-- Reply     1 if an epoch was ended

local known = redis.pcall('HGET', KEYS[1], 'primaries')
if type(known) == 'table' then
  redis.call('DEL', KEYS[1])
  known = nil
end
local changed = ARGV[1] == '1'
for at = 3, #ARGV do
  changed = changed or not (known and known:find(ARGV[at], 1, true))
end

local ended = 0
if changed then
  -- After a delete, even of nothing, Redis lets a script write when it is out of memory. The token
  -- goes last: a key that vanished while its slot is moving could not be written again.
  redis.call('HDEL', KEYS[1], '-')
  redis.call('HSET', KEYS[1], 'primaries', table.concat(ARGV, ' ', 3))
  ended = redis.call('HDEL', KEYS[1], 't')
end
if redis.call('PTTL', KEYS[1]) < tonumber(ARGV[2]) then
  redis.call('PEXPIRE', KEYS[1], ARGV[2])
end
return ended
