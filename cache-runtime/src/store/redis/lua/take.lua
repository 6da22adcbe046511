-- Takes a one-time token, unless its format is one that only a newer process can read.
--
-- KEYS[1]  the token
-- ARGV     the first two bytes of each format that the caller knows
-- Reply    what the key held

local value = redis.pcall('GET', KEYS[1])
if type(value) == 'table' then
  return value
end
-- A missing one is deleted too: a replica that lags must refuse, and not call it spent.
local delete = not value
for _, head in ipairs(ARGV) do
  delete = delete or value:sub(1, 2) == head
end
if delete then
  redis.call('DEL', KEYS[1])
end
return value
