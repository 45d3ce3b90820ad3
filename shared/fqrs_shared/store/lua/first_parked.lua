#!lua flags=no-writes
-- The oldest result that is parked for a destination: its id, its frame and for how long it has been.
for _, kind in ipairs(PARKED_KINDS) do
  local parked = redis.call('ZRANGE', key('parked', kind, args.destination), 0, BATCH, 'WITHSCORES')
  for i = 1, #parked, 2 do
    local frame = redis.call('HGET', key('result', parked[i]), 'result')
    if frame then return {parked[i], frame, tostring(math.max(0, now - parked[i + 1]))} end
  end
end
return false
