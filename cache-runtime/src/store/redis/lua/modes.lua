-- Replaces the table of modes, unless somebody else has done so since the caller read it.
--
-- KEYS[1]  the table
-- ARGV     what it held, or nothing; what it is to hold; its life in milliseconds
-- Reply    1 if it was replaced

local held = redis.pcall('GET', KEYS[1])
if (type(held) == 'string' and held or '') ~= ARGV[1] then
  return 0
end
-- After a delete, even of nothing, Redis lets a script write when it is out of memory.
redis.pcall('HDEL', KEYS[1], '-')
redis.call('SET', KEYS[1], ARGV[2], 'PX', ARGV[3])
return 1
