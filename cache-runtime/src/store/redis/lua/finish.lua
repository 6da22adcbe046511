-- Ends a load. Its value never replaces one loaded under a later stamp, and it never ends another
-- owner's lease. Follows lease.lua.
--
-- ARGV[6-8]  the entry's least life, in milliseconds; the channel; a notice for those who wait
-- ARGV[9]    `value`, `unstorable`, `provisional` or `failed`
-- ARGV[10]   the value
-- Reply      1, or 0 if the entry has another token

if not is_current then
  return 0
end
if holder then
  local unstorable = ARGV[9] == 'unstorable'
  if ARGV[9] == 'value' then
    -- The first write, so that Redis refuses it when out of memory.
    unstorable = type(redis.pcall('HSET', entry, value_field, ARGV[10])) == 'table'
  end
  if unstorable then
    redis.call('HDEL', entry, value_field)
  end
  if holder == owner or holder == '*' then
    redis.call('HDEL', entry, lease_field)
    local had_waiters = ARGV[9] == 'failed' and (awaited == '1' or holder == '*')
    if unstorable or had_waiters or ARGV[9] == 'provisional' then
      set_lease('*', clock() + length, '0')
    end
  end
  if awaited == '1' then
    redis.pcall('PUBLISH', ARGV[7], ARGV[8])
  end
end
live_for(ARGV[6])
return 1
