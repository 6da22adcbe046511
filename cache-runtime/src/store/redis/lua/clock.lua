-- The start of each script that needs the time. Its last ARGV is the caller's estimate of Redis's
-- clock, in microseconds, for hosts that forbid TIME in scripts.

-- In milliseconds, and as Redis gave it.
local function clock()
  local time = redis.pcall('TIME')
  if time.err then
    time = {ARGV[#ARGV]:sub(1, -7), ARGV[#ARGV]:sub(-6)}
  end
  return time[1] * 1000 + math.floor(time[2] / 1000), time
end

