-- Picks organisations with Zipf's skew of about 1, and makes every hundredth request a write.
local reads, writes, orgs, sent = {}, {}, 0, 0

function init(args)
  orgs = tonumber(args[1])
  math.randomseed(tonumber(args[2]))
  for org = 1, orgs do
    local path = "/orgs/" .. (org - 1) .. "/members"
    reads[org], writes[org] = wrk.format("GET", path), wrk.format("POST", path, nil, "")
  end
end

function request()
  sent = sent + 1
  local org = math.floor((orgs + 1) ^ math.random())
  return (sent % 100 == 0 and writes or reads)[org]
end

function done(summary, latency)
  local errors = summary.errors
  io.write(string.format('{"requests":%d,"micros":%d,"p99_micros":%d,"errors":%d}\n',
    summary.requests, summary.duration, latency:percentile(99),
    errors.connect + errors.read + errors.write + errors.status + errors.timeout))
end
