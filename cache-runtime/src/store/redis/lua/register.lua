-- Lists the caller's build in the epoch's hash, so that the list cannot be lost without the epoch's
-- token. It follows clock.lua, and ensure.lua follows it. The list reads `id:deadline id:deadline`.
--
-- ARGV[3]    how long the build must stay listed, in milliseconds
-- ARGV[4-5]  the build's id; its description, or nothing
-- Reply      0 if the description is needed

local list = redis.pcall('HGET', KEYS[1], 'builds')
if type(list) == 'table' then
  redis.call('DEL', KEYS[1])
  list = nil
end
local now, needed = clock(), tonumber(ARGV[3])
local kept, lapsed, own = {}, {}, nil
for id, deadline in string.gmatch(list or '', '(%x+):(%d+)') do
  if id == ARGV[4] then
    own = tonumber(deadline)
  elseif tonumber(deadline) < now then
    table.insert(lapsed, 'b' .. id)
  else
    table.insert(kept, id .. ':' .. deadline)
  end
end
if not own then
  if ARGV[5] == '' then
    return 0
  end
  redis.call('HSET', KEYS[1], 'b' .. ARGV[4], ARGV[5])
end
if not own or own < now + needed or #lapsed > 0 then
  table.insert(kept, string.format('%s:%.0f', ARGV[4], math.max(own or 0, now + needed * 1.25)))
  redis.call('HSET', KEYS[1], 'builds', table.concat(kept, ' '))
  for _, field in ipairs(lapsed) do
    redis.call('HDEL', KEYS[1], field)
  end
end

