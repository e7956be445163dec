-- Sends the cookies of a file in turn, and prints successes per second, p99 in ms, and failures.
local requests, turn = {}, 0

function init(args)
  for cookie in io.lines(args[1]) do
    -- wrk takes a redirect for a success. With this header a signed-out request gets 401 instead.
    local headers = { Cookie = cookie, ["X-Requested-With"] = "XMLHttpRequest" }
    requests[#requests + 1] = wrk.format(nil, nil, headers)
  end
end

function request()
  turn = turn % #requests + 1
  return requests[turn]
end

function done(summary, latency)
  local errors = summary.errors
  local rate = (summary.requests - errors.status) / summary.duration * 1e6
  local failures = errors.status + errors.connect + errors.read + errors.write + errors.timeout
  print(string.format("%f %f %d", rate, latency:percentile(99) / 1000, failures))
end
