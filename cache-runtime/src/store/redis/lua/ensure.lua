-- Gives a guard a token if it has none, and makes it outlive the entry about to be loaded.
-- A token is offered once and never sent again, so a deleted guard cannot come back.
--
-- KEYS[1]  the guard
-- ARGV     a new token; the least life and the life to give it if it has less, in milliseconds
-- Reply    the guard's token; its life; 1 if the token is new

local token = redis.pcall('HGET', KEYS[1], 't')
if type(token) == 'table' then
  -- Something other than a hash has taken our name.
  redis.call('DEL', KEYS[1])
  token = nil
end
if not token or #token ~= 16 or token:find('[^0-9a-f]') then
  token = ARGV[1]
  redis.call('HSET', KEYS[1], 't', token)
end
local life = redis.call('PTTL', KEYS[1])
if life < tonumber(ARGV[2]) then
  redis.call('PEXPIRE', KEYS[1], ARGV[3])
  life = tonumber(ARGV[3])
end
return {token, life, token == ARGV[1] and 1 or 0}
