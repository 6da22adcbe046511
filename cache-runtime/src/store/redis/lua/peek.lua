-- Reads an entry whose value may be too large for the connection that small requests share.
--
-- KEYS[1]  the entry
-- ARGV     the value's field; the most bytes to send
-- Reply    as HMGET's for the token and the value, with 1 in place of a larger value

local fields = redis.pcall('HMGET', KEYS[1], 't', ARGV[1])
if fields[2] and #fields[2] > tonumber(ARGV[2]) then
  fields[2] = 1
end
return fields
