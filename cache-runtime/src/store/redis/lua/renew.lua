-- Extends a lease, but only for its owner. Follows lease.lua.
--
-- Reply  1, or 0 if the entry has another token

if not is_current then
  return 0
end
if holder == owner then
  set_lease(owner, clock() + length, awaited)
end
live_for(ARGV[5])
return 1
