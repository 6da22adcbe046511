-- Lets one process at a time load an entry under one stamp. Follows lease.lua.
--
-- ARGV[6]  the start of a stored value that the claimant cannot use, or nothing
-- Reply    1 if another holds the lease; {time} if we do; {time, value} if there is a new value

local value = redis.call('HGET', entry, value_field)
if value and value:sub(1, 9) ~= ARGV[6] then
  return {time, value}
end

-- A deadline too far ahead was set by another node's clock.
local left = holder and tonumber(deadline) - now or 0
if left <= 0 or left > length then
  set_lease(owner, now + length, '0')
elseif holder ~= owner and holder ~= '*' then
  if awaited == '0' then
    set_lease(holder, tonumber(deadline), '1')
  end
  return 1
end
live_for(ARGV[5])
return {time}
