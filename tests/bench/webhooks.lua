-- Monnet webhooks of about 260 bytes for wrk. Arguments: the workload, and the first id.
-- Every subscription has a valid number of its own, and the numbers come in no order.

local descriptions = {
  PENDING = "En espera de procesamiento o confirmación",
  AUTHORIZED = "La suscripción fue autorizada exitosamente",
  CANCELLED = "La suscripción fue cancelada",
}

-- Each step names a status, and how many subscriptions ago its own began.
local workloads = {
  new = { { "AUTHORIZED", 0 } },
  pending = { { "PENDING", 0 } },
  mixed = { { "PENDING", 0 }, { "AUTHORIZED", 200 }, { "AUTHORIZED", 400 }, { "PENDING", 600 }, { "CANCELLED", 800 } },
}

local body = '{"subscriptionId":%d,"chargeType":"ON_DEMAND","customerId":"9%08d","originType":"MOBILE",'
  .. '"status":"%s","statusDescription":"%s","metadata":[{"key":"MerchantReference","value":"98212321"}]}'
local steps, first, head
local sent = 0

function init(arguments)
  steps, first = workloads[arguments[1]], tonumber(arguments[2])
  head = "POST " .. wrk.path .. " HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\nContent-Length: "
end

function request()
  local status, ago = unpack(steps[sent % #steps + 1])
  local id = first + math.floor(sent / #steps) - ago
  local text = body:format(id, id * 61803399 % 100000000, status, descriptions[status])
  sent = sent + 1
  return head .. #text .. "\r\n\r\n" .. text
end

function done(summary)
  local errors = summary.errors
  local failed = errors.connect + errors.read + errors.write + errors.status
  print(("result %d %d %d"):format(summary.requests, failed, summary.duration))
end
