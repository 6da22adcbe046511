-- Deletes a churn guard's token, and logs it with the tags that are deleted next. A load that took
-- that token can then tell whether any of its own tags was among them. Version 0.1 deletes the log too.
--
-- KEYS[1]  the churn guard
-- ARGV     the hashes of the tags, 16 hex digits each; the most bytes that the log keeps

local fields = redis.pcall('HMGET', KEYS[1], 't', 'log')
if fields.err or not (fields[1] or fields[2]) or fields[1] and #fields[1] ~= 16 then
  return redis.call('DEL', KEYS[1])
end
-- After a delete, even of nothing, Redis lets a script write when it is out of memory.
redis.call('HDEL', KEYS[1], '-')
local log = (fields[2] or '') .. (fields[1] or '') .. ARGV[1]
redis.call('HSET', KEYS[1], 'log', log:sub(-tonumber(ARGV[2])))
return redis.call('HDEL', KEYS[1], 't')
