-- Lets one process at a time load an entry under one stamp. Follows lease.lua.
--
-- ARGV[6]  the entry's least life, in milliseconds
-- ARGV[7]  1 to give the entry the token if it has none
-- ARGV[8]  the start of a stored value that the claimant cannot use, or nothing
-- ARGV[9]  the most bytes of a value to send
-- Reply    0 if the entry has another token; 1 if another holds the lease; {time} if we do;
--          {time, value} if there is a new value, with 1 in place of one that is too large

if not is_current and not (fields[1] == false and ARGV[7] == '1') then
  return 0
end
local now, time = clock()
local value = is_current and redis.call('HGET', entry, value_field)
if value and value:sub(1, 9) ~= ARGV[8] then
  return {time, #value > tonumber(ARGV[9]) and 1 or value}
end

-- A deadline far ahead was set by another node's clock. Estimates of this one differ a little.
local left = holder and tonumber(deadline) - now or 0
if left <= 0 or left > 2 * length then
  set_lease(owner, now + length, '0')
elseif holder ~= owner and holder ~= '*' then
  if awaited == '0' then
    set_lease(holder, tonumber(deadline), '1')
  end
  return 1
end
live_for(ARGV[6])
return {time}
