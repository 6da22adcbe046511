-- Extends a lease, but only for its owner. Follows lease.lua.
--
-- Reply  1

if holder == owner then
  set_lease(owner, now + length, awaited)
end
live_for(ARGV[5])
return 1
