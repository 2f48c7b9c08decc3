-- Sends the lines of a file in turn: a line of JSON is posted to /bid, and any other is a path to get.
local requests, sent = {}, 0

function init(args)
  for line in io.lines(args[1]) do
    if line:sub(1, 1) == "{" then
      requests[#requests + 1] = wrk.format("POST", "/bid", {["Content-Type"] = "application/json"}, line)
    else
      requests[#requests + 1] = wrk.format("GET", line)
    end
  end
end

function request()
  sent = sent + 1
  return requests[sent % #requests + 1]
end

function done(summary)
  local e = summary.errors
  local errors = e.connect + e.read + e.write + e.status + e.timeout
  io.write(string.format("RESULT %d %d %d\n", summary.requests, summary.duration, errors))
end
